//! Decides whether a result can be trusted, and if not, whose fault that is.

use linegauge_schemas::record::Reason;

use crate::rpm::extension::PeerReport;

/// What a test saw of the line and of its two ends.
#[derive(Debug, Default)]
pub(super) struct Evidence {
    /// Nothing arrived on any connection for longer than a working path allows.
    pub(super) was_silent: bool,
    /// This host did not run for long enough to cause a silence.
    pub(super) host_froze: bool,
    pub(super) host_was_saturated: bool,
    /// `None` if a Linegauge peer was asked and did not answer.
    pub(super) peer: Option<PeerReport>,
    pub(super) has_short_transfers: bool,
    pub(super) is_too_slow: bool,
    pub(super) was_still_rising: bool,
    pub(super) lacks_score: bool,
}

impl Evidence {
    /// Why the result is inconclusive, if it is.
    pub(super) fn caveat(&self) -> Option<(Reason, &'static str)> {
        let peer_was_saturated = self.peer.as_ref().is_some_and(|peer| peer.is_saturated);
        let caveats = [
            (
                self.was_silent && !self.host_froze && !peer_was_saturated,
                Reason::Interrupted,
                "traffic stopped for over a second during the test",
            ),
            (
                self.host_was_saturated,
                Reason::HostLimited,
                "this host's processor was the limit, so the line may not have been full",
            ),
            (
                peer_was_saturated,
                Reason::PeerLimited,
                "the peer's processors were the limit, so the line may not have been full",
            ),
            (
                self.peer.is_none(),
                Reason::Interrupted,
                "the peer's report did not arrive, so traffic stopped as the test ended",
            ),
            (
                self.peer.as_ref().is_some_and(|peer| peer.is_capped),
                Reason::RateCapped,
                "the test reached the highest rate that it was allowed, so the line was not full",
            ),
            (
                self.has_short_transfers,
                Reason::PeerLimited,
                "the server kept ending its transfers, so the line may not have been full",
            ),
            (
                self.is_too_slow,
                Reason::Precondition,
                "the line is so slow that the probes take much of it; use a longer interval",
            ),
            (
                self.was_still_rising,
                Reason::Undecided,
                "the goodput was still rising; use more connections or a longer duration",
            ),
            (
                self.lacks_score,
                Reason::Undecided,
                "no probe of one kind came back in the last intervals",
            ),
        ];
        caveats.into_iter().find_map(|(holds, reason, detail)| holds.then_some((reason, detail)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_silence_is_the_lines_unless_an_end_had_stopped() {
        let reason = |host_froze, is_saturated| {
            let evidence = Evidence {
                was_silent: true,
                host_froze,
                host_was_saturated: host_froze,
                peer: Some(PeerReport { is_saturated, is_capped: false }),
                ..Evidence::default()
            };
            evidence.caveat().unwrap().0
        };
        assert_eq!(reason(false, false), Reason::Interrupted);
        assert_eq!(reason(true, false), Reason::HostLimited);
        assert_eq!(reason(false, true), Reason::PeerLimited);
    }
}
