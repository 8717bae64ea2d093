//! The pool that decides when sorts, joins and aggregates spill.

use std::fmt;

use datafusion::error::Result as PlanResult;
use datafusion::execution::memory_pool::{
    FairSpillPool, MemoryConsumer, MemoryLimit, MemoryPool, MemoryReservation,
};
use datafusion::execution::runtime_env::RuntimeEnv;

/// Every step gets this, however many share the pool, as none can spill before it holds a batch.
const LEAST_SHARE: usize = 4 << 20;

/// Leaves the last merge of a sort uncounted. It holds only a few batches and cannot spill, and the
/// sorts beneath it take all that a pool has, so counting it fails every sort that spills.
#[derive(Debug)]
pub struct SpillPool(FairSpillPool);

impl SpillPool {
    /// Whether a step that cannot spill may take more than the pool has.
    fn may_overdraw(&self, reservation: &MemoryReservation, bytes: usize) -> bool {
        // A sort merges its runs in order to spill them, just when the pool is full.
        let is_merge = reservation
            .consumer()
            .name()
            .starts_with("ExternalSorterMerge");
        let is_within_overdraft = matches!(
            self.0.memory_limit(),
            MemoryLimit::Finite(pool) if self.0.reserved() + bytes <= pool + pool / 2
        );
        reservation.size() + bytes <= LEAST_SHARE || (is_merge && is_within_overdraft)
    }

    /// Half of the limit is left for what no pool counts: file buffers, lookups and the program
    /// itself.
    pub fn within(memory_limit: u64) -> SpillPool {
        SpillPool(FairSpillPool::new((memory_limit / 2) as usize))
    }
}

/// The limit that a runtime's pool was made within.
pub fn memory_limit(runtime: &RuntimeEnv) -> Option<u64> {
    match runtime.memory_pool.memory_limit() {
        MemoryLimit::Finite(pool) => Some(2 * pool as u64),
        _ => None,
    }
}

fn is_counted(reservation: &MemoryReservation) -> bool {
    let consumer = reservation.consumer().name();
    !consumer.starts_with("SortPreservingMerge")
}

impl fmt::Display for SpillPool {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl MemoryPool for SpillPool {
    fn name(&self) -> &str {
        self.0.name()
    }

    fn register(&self, consumer: &MemoryConsumer) {
        self.0.register(consumer);
    }

    fn unregister(&self, consumer: &MemoryConsumer) {
        self.0.unregister(consumer);
    }

    fn grow(&self, reservation: &MemoryReservation, bytes: usize) {
        if is_counted(reservation) {
            self.0.grow(reservation, bytes);
        }
    }

    fn shrink(&self, reservation: &MemoryReservation, bytes: usize) {
        if is_counted(reservation) {
            self.0.shrink(reservation, bytes);
        }
    }

    fn try_grow(&self, reservation: &MemoryReservation, bytes: usize) -> PlanResult<()> {
        if !is_counted(reservation) {
            return Ok(());
        }
        match self.0.try_grow(reservation, bytes) {
            Err(_) if self.may_overdraw(reservation, bytes) => {
                self.0.grow(reservation, bytes);
                Ok(())
            }
            result => result,
        }
    }

    fn reserved(&self) -> usize {
        self.0.reserved()
    }

    fn memory_limit(&self) -> MemoryLimit {
        self.0.memory_limit()
    }
}
