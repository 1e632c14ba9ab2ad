//! Detects a CPU core that is saturated by packet processing, and time that a hypervisor took.
//!
//! On a weak gateway the kernel runs out of CPU time before the program does. The network card then
//! drops packets, which from the socket looks just like packet loss on the line.

/// A core that spends more of a test than this on interrupts is the test's limit.
const SATURATED: f64 = 0.8;

/// Fewer clock ticks than this are too small a sample.
const MIN_TICKS: u64 = 50;

/// Each core's clock ticks: those spent on interrupts, all of them, and those stolen.
#[derive(Debug, Default)]
pub(crate) struct CoreTimes(Vec<(u64, u64, u64)>);

impl CoreTimes {
    pub(crate) fn read() -> Self {
        Self::parse(&std::fs::read_to_string("/proc/stat").unwrap_or_default())
    }

    pub(crate) fn parse(stat: &str) -> Self {
        let cores =
            stat.lines().filter(|line| line.starts_with("cpu") && !line.starts_with("cpu "));
        let times = cores.map(|line| {
            let ticks: Vec<u64> = line
                .split_whitespace()
                .skip(1)
                .take(8)
                .filter_map(|word| word.parse().ok())
                .collect();
            let sum = |ticks: &[u64]| ticks.iter().copied().fold(0, u64::saturating_add);
            (
                sum(ticks.get(5..7).unwrap_or_default()),
                sum(&ticks),
                ticks.get(7).copied().unwrap_or(0),
            )
        });
        Self(times.collect())
    }

    pub(crate) fn saturated_since(&self, earlier: &Self) -> bool {
        self.0.iter().zip(&earlier.0).any(|(now, then)| {
            let interrupts = now.0.saturating_sub(then.0);
            let all = now.1.saturating_sub(then.1);
            all >= MIN_TICKS && interrupts as f64 > SATURATED * all as f64
        })
    }

    /// The share of the cores' time for which the hypervisor ran something else instead.
    pub(crate) fn stolen_since(&self, earlier: &Self) -> f64 {
        let cores = || self.0.iter().zip(&earlier.0);
        let stolen: f64 = cores().map(|(now, then)| now.2.saturating_sub(then.2) as f64).sum();
        let all: f64 = cores().map(|(now, then)| now.1.saturating_sub(then.1) as f64).sum();
        stolen / all.max(MIN_TICKS as f64)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_core_full_of_interrupts_is_a_limit_and_a_busy_program_is_not() {
        let before =
            CoreTimes::parse("cpu  0 0 0 0 0 0 0 0\ncpu0 0 0 0 0 0 0 0 0\ncpu1 0 0 0 0 0 0 0 0\n");
        let interrupts = CoreTimes::parse(
            "cpu  0 0 0 0 0 0 0 0\ncpu0 0 0 0 400 0 0 0 0\ncpu1 5 0 15 0 0 20 360 0\n",
        );
        let program = CoreTimes::parse(
            "cpu  0 0 0 0 0 0 0 0\ncpu0 400 0 0 0 0 0 0 0\ncpu1 5 0 15 300 0 20 60 0\n",
        );
        assert!(interrupts.saturated_since(&before));
        assert!(!program.saturated_since(&before));
    }

    #[test]
    fn steal_is_the_eighth_column() {
        let before = CoreTimes::parse("cpu0 10 0 0 0 0 0 0 50 0 0\ncpu1 0 0 0 0 0 0 0 0 0 0\n");
        let after = CoreTimes::parse("cpu0 70 0 0 0 0 0 0 90 7 7\ncpu1 0 0 0 90 0 0 0 10 0 0\n");
        assert_eq!(after.stolen_since(&before), 0.25);
    }
}
