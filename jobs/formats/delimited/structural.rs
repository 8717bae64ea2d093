//! The positions of delimiters, quotes and line ends, found 64 bytes at a time. Fields are too
//! short for a search each to pay.

pub struct StructuralBytes<'a> {
    text: &'a [u8],
    /// The first byte of the delimiter.
    delimiter: u8,
    quote: u8,
    next_block: usize,
    /// One for each position not yet given in the block before `next_block`.
    bits: u64,
}

impl<'a> StructuralBytes<'a> {
    #[inline]
    pub fn new(text: &'a [u8], delimiter: u8, quote: u8) -> Self {
        StructuralBytes {
            text,
            delimiter,
            quote,
            next_block: 0,
            bits: 0,
        }
    }

    /// Written without branches, so that the compiler vectorises it.
    #[inline]
    fn bits_of(&self, block: &[u8; 64]) -> u64 {
        // Moves the low bit of each of eight bytes into the top byte.
        const GATHER: u64 = 0x0102_0408_1020_4080;

        let mut flags = [0; 64];
        for (flag, &byte) in flags.iter_mut().zip(block) {
            *flag = u8::from(
                (byte == self.delimiter) | (byte == self.quote) | (byte == b'\n') | (byte == b'\r'),
            );
        }

        let (words, _) = flags.as_chunks::<8>();
        let mut bits = 0;
        for word in words.iter().rev() {
            let eight_bits = u64::from_le_bytes(*word).wrapping_mul(GATHER) >> 56;
            bits = bits << 8 | eight_bits;
        }
        bits
    }

    /// Nothing once the text has ended.
    #[inline]
    fn load_block(&mut self) -> Option<()> {
        let rest = self.text.get(self.next_block..)?;
        self.bits = match rest.first_chunk() {
            Some(block) => self.bits_of(block),
            None => {
                let mut block = [0; 64];
                block[..rest.len()].copy_from_slice(rest);
                self.bits_of(&block) & ((1 << rest.len()) - 1)
            }
        };
        self.next_block += 64;
        Some(())
    }
}

impl Iterator for StructuralBytes<'_> {
    type Item = usize;

    #[inline]
    fn next(&mut self) -> Option<usize> {
        while self.bits == 0 {
            self.load_block()?;
        }
        let at = self.next_block - 64 + self.bits.trailing_zeros() as usize;
        // Clears the lowest bit.
        self.bits &= self.bits - 1;
        Some(at)
    }
}
