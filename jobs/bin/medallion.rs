//! The `medallion` program. Its work is in the library, which the four programs share.

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    medallion::medallion_main()
}
