//! Reads the clock's and the processors' state from Linux.

use std::fs;

use nix::libc;

use crate::gateway::Ticks;

pub(super) fn boot_id() -> Option<String> {
    Some(fs::read_to_string("/proc/sys/kernel/random/boot_id").ok()?.trim().to_owned())
}

/// Whether NTP has synchronised the clock. The kernel clears this when the clock is set by hand, or
/// after hours without NTP.
#[allow(unsafe_code)]
pub(super) fn is_synchronised() -> bool {
    // SAFETY: `timex` holds only integers, for which zero is valid. With no mode set, the call
    // only fills it in.
    let state = unsafe { libc::adjtimex(&mut std::mem::zeroed()) };
    (0..libc::TIME_ERROR).contains(&state)
}

pub(super) fn processor_ticks() -> Option<Ticks> {
    ticks_in(&fs::read_to_string("/proc/stat").ok()?)
}

/// Parses `/proc/stat`. Of the first eight columns, all but `idle` and `iowait` count as busy.
pub(crate) fn ticks_in(stat: &str) -> Option<Ticks> {
    let columns = stat.lines().next()?.strip_prefix("cpu ")?.split_whitespace().take(8);
    let ticks: Vec<u64> = columns.map(|word| word.parse().ok()).collect::<Option<_>>()?;
    let all = ticks.iter().try_fold(0, |sum: u64, ticks| sum.checked_add(*ticks))?;
    Some(Ticks { busy: all - ticks.get(3..5)?.iter().sum::<u64>(), all })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn waiting_for_the_disk_is_idle_and_interrupts_are_not() {
        assert_eq!(
            ticks_in("cpu  10 0 5 60 20 1 4 0 7 0\ncpu0 1 1 1 1 1\n"),
            Some(Ticks { busy: 20, all: 100 })
        );
    }
}
