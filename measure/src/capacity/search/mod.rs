//! Choosing the sending rate from the receiver's reports. The server does this in both directions.

mod adaptive;
mod table;

use adaptive::Adaptive;
use table::TableSearch;

use super::wire::{Activation, Algorithm, RateBlock, Row, Status};

/// What a search needs to know of the path and the peer.
#[derive(Debug, Clone, Copy)]
pub(super) struct Bounds {
    pub(super) ceiling_bps: u64,
    pub(super) packet_bytes: u16,
    pub(super) header_bytes: u16,
}

#[derive(Debug)]
pub(super) struct Search {
    strategy: Strategy,
    bounds: Bounds,
    /// The sub-intervals of preamble that have yet to finish.
    preamble: u32,
}

#[derive(Debug)]
enum Strategy {
    /// The rate asked for, in whole packets.
    Exact(u64),
    Row(Row),
    Table(TableSearch),
    Adaptive(Box<Adaptive>),
}

impl Search {
    pub(super) fn new(settings: &Activation, bounds: Bounds) -> Self {
        let strategy = match (settings.fixed_bps(), settings.algorithm) {
            (Some(bps), _) if settings.extension.is_some() => Strategy::Exact(bps),
            (Some(bps), _) => Strategy::Row(Row::at_most(bps.min(bounds.ceiling_bps))),
            (None, Algorithm::Adaptive) => {
                Strategy::Adaptive(Box::new(Adaptive::new(settings.trial(), bounds)))
            }
            (None, _) => {
                Strategy::Table(TableSearch::new(settings, Row::at_most(bounds.ceiling_bps)))
            }
        };
        Self { strategy, bounds, preamble: settings.preamble.into() }
    }

    pub(super) fn observe(&mut self, status: &Status) {
        if self.preamble > 0 {
            if status.sub_interval.number >= self.preamble {
                self.preamble = 0;
            }
            return;
        }
        match &mut self.strategy {
            Strategy::Exact(_) | Strategy::Row(_) => {}
            Strategy::Table(search) => search.observe(&status.trial),
            Strategy::Adaptive(search) => search.observe(&status.trial),
        }
    }

    pub(super) fn rate(&self) -> RateBlock {
        let Bounds { ceiling_bps, packet_bytes, .. } = self.bounds;
        match &self.strategy {
            _ if self.preamble > 0 => RateBlock::for_row(Row::LOWEST, packet_bytes),
            Strategy::Exact(bps) => RateBlock::for_rate(ceiling_bps.min(*bps) as f64, packet_bytes),
            Strategy::Row(row) => RateBlock::for_row(*row, packet_bytes),
            Strategy::Table(search) => RateBlock::for_row(search.row(), packet_bytes),
            Strategy::Adaptive(search) => RateBlock::for_rate(search.offered_bps(), packet_bytes),
        }
    }

    /// Whether it would go faster if it were allowed to.
    pub(super) fn is_capped(&self) -> bool {
        match &self.strategy {
            Strategy::Exact(bps) => *bps > self.bounds.ceiling_bps,
            Strategy::Row(_) => false,
            Strategy::Table(search) => search.is_capped(),
            Strategy::Adaptive(search) => search.is_capped(),
        }
    }
}
