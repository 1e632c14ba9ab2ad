//! The facts as a list of fields. Each has a key of two bytes and a length, so that a reader skips
//! those that it does not know. A field that has its default is left out.

use serde::Serialize;

use super::facts::{Facts, Key};

/// The keys of the fields that are not result numbers. A key is never reused.
const TRAFFIC: u16 = 1;
const OFFSET: u16 = 2;
const DELAY: u16 = 3;
const OUTAGES: u16 = 4;

/// Integers below this are stored in under 8 bytes. The length tells them from floats.
const SHORT_NUMBERS: f64 = (1_u64 << 56) as f64;

pub(super) fn write(facts: &Facts, output: &mut Vec<u8>) {
    let mut put = |key: u16, value: &[u8]| output.extend(encode(&(key.to_le_bytes(), value)));
    for (Key(key), number) in &facts.numbers {
        if number.fract() == 0.0 && (0.0..SHORT_NUMBERS).contains(number) {
            let whole = *number as u64;
            put(*key, &whole.to_le_bytes()[..8 - whole.leading_zeros() as usize / 8]);
        } else {
            put(*key, &number.to_le_bytes());
        }
    }
    if facts.traffic_bps != [0; 2] {
        put(TRAFFIC, &encode(&facts.traffic_bps));
    }
    for (key, time) in [(OFFSET, facts.offset_seconds), (DELAY, facts.delay_ms)] {
        if time != 0 {
            put(key, &encode(&time));
        }
    }
    if let Some(outages) = &facts.outages {
        put(OUTAGES, &encode(outages));
    }
}

pub(super) fn read(mut bytes: &[u8]) -> postcard::Result<Facts> {
    let mut facts = Facts::default();
    while !bytes.is_empty() {
        let ((key, value), rest) = postcard::take_from_bytes::<([u8; 2], &[u8])>(bytes)?;
        bytes = rest;
        match u16::from_le_bytes(key) {
            TRAFFIC => facts.traffic_bps = postcard::from_bytes(value)?,
            OFFSET => facts.offset_seconds = postcard::from_bytes(value)?,
            DELAY => facts.delay_ms = postcard::from_bytes(value)?,
            OUTAGES => facts.outages = Some(postcard::from_bytes(value)?),
            key @ Key::RESULT.. => facts.put(Key(key), number(value)),
            _ => {}
        }
    }
    Ok(facts)
}

fn number(bytes: &[u8]) -> Option<f64> {
    let mut padded = [0; 8];
    padded.get_mut(..bytes.len())?.copy_from_slice(bytes);
    let is_float = bytes.len() == 8;
    Some(if is_float { f64::from_le_bytes(padded) } else { u64::from_le_bytes(padded) as f64 })
}

pub(super) fn encode(value: &impl Serialize) -> Vec<u8> {
    postcard::to_allocvec(value).expect("writing to memory cannot fail")
}
