//! Quantities that carry their unit, read as people write them.

mod bit_rate;
mod byte_size;
mod interval;
mod share;

pub use bit_rate::BitRate;
pub use byte_size::ByteSize;
pub use interval::Interval;
pub use share::Share;

use crate::text::{InvalidValue, invalid};

/// Splits `2.5 Mbit/s` into its number and its unit. `example` shows the remedy.
fn split_quantity<'a>(text: &'a str, example: &str) -> Result<(f64, &'a str), InvalidValue> {
    refuse_comma(text)?;
    let text = text.trim();
    let digits = text.find(|c: char| !c.is_ascii_digit() && c != '.').unwrap_or(text.len());
    let (number, unit) = text.split_at(digits);
    let unit = unit.trim();
    match number.parse() {
        Ok(_) if unit.is_empty() => {
            Err(invalid!("{text:?} has no unit; write it like \"{example}\""))
        }
        Ok(number) if !unit.starts_with(|c: char| c.is_ascii_digit()) => Ok((number, unit)),
        _ => Err(invalid!("{text:?} is not a number with a unit; write it like \"{example}\"")),
    }
}

pub(crate) fn refuse_comma(text: &str) -> Result<(), InvalidValue> {
    if text.contains(',') {
        return Err(invalid!(
            "{text:?} is ambiguous, since a comma can mark thousands or decimals; write \"{}\" or \"{}\"",
            text.replace(',', ""),
            text.replace(',', ".")
        ));
    }
    Ok(())
}

/// Splits a decimal prefix, in either case, from a unit.
fn split_prefix(unit: &str) -> (f64, &str) {
    let mut rest = unit.chars();
    match rest.next().map(|c| c.to_ascii_lowercase()) {
        Some('k') => (1e3, rest.as_str()),
        Some('m') => (1e6, rest.as_str()),
        Some('g') => (1e9, rest.as_str()),
        Some('t') => (1e12, rest.as_str()),
        _ => (1.0, unit),
    }
}

/// Writes `value` with the largest decimal prefix that leaves a whole part.
fn write_scaled(f: &mut std::fmt::Formatter<'_>, value: u64, unit: &str) -> std::fmt::Result {
    let value = value as f64;
    let (scale, prefix) = [(1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k")]
        .into_iter()
        .find(|(scale, _)| value >= *scale)
        .unwrap_or((1.0, ""));
    match f.precision() {
        Some(digits) => write!(f, "{:.digits$} {prefix}{unit}", value / scale),
        None => write!(f, "{} {prefix}{unit}", value / scale),
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use proptest::prelude::*;

    use super::*;

    fn error<T: std::str::FromStr<Err = InvalidValue> + std::fmt::Debug>(text: &str) -> String {
        text.parse::<T>().unwrap_err().to_string()
    }

    #[test]
    fn a_rate_reads_the_same_in_every_common_spelling() {
        for text in [
            "2.5 Mbit/s",
            "2.5Mbit/s",
            "2.5 Mbps",
            "2.5 mbps",
            "2.5 Mb/s",
            "2500 Kbps",
            "2.5\u{a0}Mbit",
        ] {
            assert_eq!(text.parse(), Ok(BitRate::from_bps(2_500_000)), "{text}");
        }
    }

    #[test]
    fn an_ambiguous_rate_is_refused_by_name() {
        assert!(error::<BitRate>("2,500 Mbit/s").starts_with("\"2,500 Mbit/s\" is ambiguous"));
        assert!(error::<BitRate>("2.5 MB/s").contains("bytes"));
        assert!(error::<BitRate>("2.5 MBps").contains("bytes"));
        assert!(error::<BitRate>("64").contains("no unit"));
        assert!(error::<BitRate>("2 500 Mbit/s").contains("not a number"));
        assert!(error::<BitRate>("-1 Mbit/s").contains("not a number"));
    }

    #[test]
    fn sizes_are_decimal_unless_marked_binary() {
        assert_eq!("100 GB".parse(), Ok(ByteSize::from_bytes(100_000_000_000)));
        assert_eq!("100gb".parse(), Ok(ByteSize::from_bytes(100_000_000_000)));
        assert_eq!("2 MiB".parse(), Ok(ByteSize::from_bytes(2 << 20)));
        assert!(error::<ByteSize>("100 Gb").contains("bits"));
    }

    #[test]
    fn intervals_take_spaces_long_units_and_sums() {
        for (text, millis) in [
            ("50 ms", 50),
            ("1h30m", 5_400_000),
            ("2 minutes", 120_000),
            ("1.5s", 1500),
            ("1d", 86_400_000),
            ("0", 0),
        ] {
            assert_eq!(text.parse::<Interval>().unwrap().get(), Duration::from_millis(millis));
        }
        assert!(error::<Interval>("10").contains("no unit"));
        assert!(error::<Interval>("1,500s").contains("ambiguous"));
        for text in ["-5s", "1 month", "1M", "01:30", "5s ago"] {
            assert!(text.parse::<Interval>().is_err(), "{text}");
        }
    }

    #[test]
    fn a_share_needs_its_percent_sign() {
        assert_eq!("0.5 %".parse::<Share>().unwrap().ratio(), 0.005);
        assert!(error::<Share>("0.5").contains("no unit"));
        assert!("101%".parse::<Share>().is_err());
    }

    proptest! {
        #[test]
        fn what_is_printed_reads_back(value in 0..10_000_000_000u64) {
            let rate = BitRate::from_bps(value);
            let size = ByteSize::from_bytes(value);
            let interval = Interval::from(Duration::from_millis(value));
            prop_assert_eq!(rate.to_string().parse(), Ok(rate));
            prop_assert_eq!(size.to_string().parse(), Ok(size));
            prop_assert_eq!(interval.to_string().parse(), Ok(interval));
        }
    }
}
