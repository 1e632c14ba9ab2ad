//! Detects a CPU core that is saturated by packet processing.
//!
//! On a weak gateway the kernel runs out of CPU time before the program does. The network card then
//! drops packets, which from the socket looks just like packet loss on the line.

/// A core that spends more of a test than this on interrupts is the test's limit.
const SATURATED: f64 = 0.8;

/// Fewer clock ticks than this are too small a sample.
const MIN_TICKS: u64 = 50;

/// Each core's clock ticks: those spent on interrupts, and all of them.
#[derive(Debug, Default)]
pub(crate) struct CoreTimes(Vec<(u64, u64)>);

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
            (sum(ticks.get(5..7).unwrap_or_default()), sum(&ticks))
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
}
