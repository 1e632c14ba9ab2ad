//! Checks a record's values as it arrives, and screens those of a record that was stored unchecked.

use std::borrow::Cow;

use super::{CrossTraffic, Record, TrafficDuring};
use crate::limits::{MAX_BPS, OFFSET_SECONDS, OTHER, WORD_RULE, is_word};
use crate::text::{InvalidValue, excerpt, invalid};
use crate::units::BitRate;

/// The most bytes of JSON in a record, apart from its series. Those of an hour's capacity test take
/// megabytes, so only the size of a batch limits them.
const MAX_BYTES: usize = 1 << 20;

/// How much of a `detail` is shown. A longer one is still valid, since it may quote a server.
const DETAIL_BYTES_SHOWN: usize = 8000;

const MAX_INTERFACE_BYTES: usize = 64;

impl Record {
    /// Checks that some release's agent could have written these values, in this much JSON. Words,
    /// fields and methods that this release does not know are allowed.
    pub fn check_values(&self, json_bytes: usize) -> Result<(), InvalidValue> {
        self.check_each_value()?;
        if json_bytes > MAX_BYTES && json_bytes.saturating_sub(self.series_bytes()) > MAX_BYTES {
            return Err(invalid!(
                "it has {json_bytes} bytes, and the limit is {} MiB apart from its result's series",
                MAX_BYTES >> 20
            ));
        }
        Ok(())
    }

    /// The record as tables show it: an impossible number is absent, an impossible word is `other`,
    /// and a long `detail` is cut short. Release 0.1.0 stored whatever an agent sent.
    pub fn screened(&self) -> Cow<'_, Self> {
        let is_short = self.detail.as_ref().is_none_or(|detail| detail.len() <= DETAIL_BYTES_SHOWN);
        if is_short && self.check_each_value().is_ok() {
            return Cow::Borrowed(self);
        }
        let mut record = self.clone();
        record.detail = record.detail.map(|detail| excerpt(&detail, DETAIL_BYTES_SHOWN));
        record.interface.take_if(|name| name.len() > MAX_INTERFACE_BYTES);
        record.method = plain(record.method);
        record.reason = record.reason.map(plain);
        record.trigger = record.trigger.map(plain);
        record.clock = record.clock.map(plain);
        record.abridged = record.abridged.map(plain);
        record.cross_traffic.take_if(|traffic| traffic.highest_bps() > MAX_BPS);
        record.cross_traffic_during.take_if(|traffic| traffic.highest_bps() > MAX_BPS);
        if !record.has_possible_offset() {
            record.planned = record.slot;
        }
        if let Some((method, result)) = record.method.description().zip(record.result.as_mut()) {
            method.fields.iter().for_each(|field| field.screen(result));
        }
        Cow::Owned(record)
    }

    fn check_each_value(&self) -> Result<(), InvalidValue> {
        let words = [
            ("method", Some(self.method.as_str())),
            ("reason", self.reason.as_ref().map(|word| word.as_str())),
            ("trigger", self.trigger.as_ref().map(|word| word.as_str())),
            ("clock", self.clock.as_ref().map(|word| word.as_str())),
            ("abridged", self.abridged.as_ref().map(|word| word.as_str())),
        ];
        for (name, word) in words {
            if let Some(word) = word.filter(|word| !is_word(word)) {
                return Err(invalid!("its {name} is {:?}, not {WORD_RULE}", excerpt(word, 80)));
            }
        }
        if let Some(name) = self.interface.as_ref().filter(|name| name.len() > MAX_INTERFACE_BYTES)
        {
            let name = excerpt(name, 80);
            return Err(invalid!(
                "its interface is {name:?}, not a name of up to {MAX_INTERFACE_BYTES} bytes"
            ));
        }
        let before = self.cross_traffic.as_ref().map(CrossTraffic::highest_bps);
        let during = self.cross_traffic_during.as_ref().map(TrafficDuring::highest_bps);
        if let Some(bps) = before.max(during).filter(|bps| *bps > MAX_BPS) {
            let limit = BitRate::from_bps(MAX_BPS);
            return Err(invalid!("its cross traffic is {bps} bit/s, and the limit is {limit}"));
        }
        if !self.has_possible_offset() {
            return Err(invalid!("no spread gives its slot the planned time {}", self.planned));
        }
        match self.method.description().zip(self.result.as_ref()) {
            Some((method, result)) => method.check(result, self.direction.unwrap_or_default()),
            None => Ok(()),
        }
    }

    fn has_possible_offset(&self) -> bool {
        OFFSET_SECONDS.contains(&(self.planned.as_second() - self.slot.as_second()))
    }

    /// Any part of an unknown method's result may be a series.
    fn series_bytes(&self) -> usize {
        let Some(mut result) = self.result.clone() else { return 0 };
        let whole = result.to_string().len();
        let Some(method) = self.method.description() else { return whole };
        method.empty_series(&mut result);
        whole - result.to_string().len()
    }
}

fn plain<Word: ToString + From<String>>(word: Word) -> Word {
    if is_word(&word.to_string()) { word } else { OTHER.to_owned().into() }
}

impl CrossTraffic {
    fn highest_bps(&self) -> u64 {
        self.down_bps.max(self.up_bps).max(self.peak_down_bps).max(self.peak_up_bps)
    }
}

impl TrafficDuring {
    fn highest_bps(&self) -> u64 {
        self.down_bps.max(self.up_bps)
    }
}
