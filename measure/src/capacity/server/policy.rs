//! Which Activation requests a peer accepts, and what it changes in them (RFC 9946 section 7.2.1).

use linegauge_schemas::methods::Direction;

use super::Grant;
use crate::capacity::wire::{Activation, Response, Row};

/// The longest that a search may take to confirm congestion (RFC 9946 section 5.1).
const MAX_CONFIRMATION_MS: u16 = 500;

/// The loosest thresholds of congestion in the safe ranges of RFC 9097 table 1.
const MAX_UPPER_DELAY_MS: u16 = 90;
const MAX_TOLERATED_ERRORS: u16 = 100;

#[derive(Debug)]
pub(super) struct Policy {
    pub(super) grant: Grant,
    /// The direction that bandwidth was reserved in, if only one.
    pub(super) reserved: Option<Direction>,
    pub(super) refuses_fixed_rates: bool,
}

impl Policy {
    /// The request, reduced to this peer's limits, or why it cannot be run.
    pub(super) fn negotiate(&self, request: &Activation) -> Result<Activation, Response> {
        let mut settings = Activation { response: Some(Response::Accepted), ..request.clone() };
        if self.refuses_fixed_rates {
            if request.fixed_bps().is_some() {
                return Err(Response::FixedRateRefused);
            }
            // A search that starts high and never sees congestion is a fixed rate too.
            settings.row = None;
            settings.row_is_start = false;
            settings.upper_delay_ms = settings.upper_delay_ms.min(MAX_UPPER_DELAY_MS);
            settings.low_delay_ms = settings.low_delay_ms.min(settings.upper_delay_ms);
            settings.tolerated_errors = settings.tolerated_errors.min(MAX_TOLERATED_ERRORS);
        }
        let longest_s = u16::try_from(self.grant.longest.as_secs()).unwrap_or(u16::MAX);
        settings.duration_s = settings.duration_s.min(longest_s);
        settings.row = settings.row.map(|row| row.min(Row::at_most(self.grant.ceiling_bps)));
        settings.trial_ms =
            settings.trial_ms.clamp(*Activation::TRIAL_MS.start(), *Activation::TRIAL_MS.end());
        settings.congested_reports =
            settings.congested_reports.min(MAX_CONFIRMATION_MS / settings.trial_ms);

        let direction = if settings.upstream { Direction::Up } else { Direction::Down };
        let usable = settings.has_usable_timing()
            && settings.sub_interval() * (u32::from(settings.preamble) + 1) <= settings.duration()
            && settings.extension.is_none_or(|extension| {
                (576..=9000).contains(&extension.packet_bytes) && extension.hop_limit > 0
            })
            && self.reserved.is_none_or(|reserved| reserved == direction);
        usable.then_some(settings).ok_or(Response::BadParameters)
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    fn policy(refuses_fixed_rates: bool) -> Policy {
        let longest = Duration::from_secs(60);
        let grant = Grant { port: 1, ceiling_bps: 1_000_000_000, longest, secret: [0; 32] };
        Policy { grant, reserved: None, refuses_fixed_rates }
    }

    #[test]
    fn feedback_comes_every_20_to_250_ms_and_confirms_congestion_within_500() {
        for (asked, granted) in [(0, (20, 3)), (5, (20, 3)), (25, (25, 3)), (999, (250, 2))] {
            let request = Activation { trial_ms: asked, ..Activation::standard(false) };
            let settings = policy(false).negotiate(&request).unwrap();
            assert_eq!((settings.trial_ms, settings.congested_reports), granted);
        }
    }

    #[test]
    fn where_fixed_rates_are_refused_a_search_cannot_stand_in_for_one() {
        let request = Activation {
            row: Some(Row::new(900)),
            row_is_start: true,
            upper_delay_ms: u16::MAX,
            tolerated_errors: u16::MAX,
            ..Activation::standard(false)
        };
        let limits = |refuses| {
            let settings = policy(refuses).negotiate(&request).unwrap();
            (settings.row, settings.upper_delay_ms, settings.tolerated_errors)
        };
        assert_eq!(limits(false), (request.row, u16::MAX, u16::MAX));
        assert_eq!(limits(true), (None, 90, 100));
    }
}
