//! The codec against PDUs captured between an OB-UDPST 9.0.0 client and server.

use std::time::Duration;

use linegauge_schemas::PeerKey;
use proptest::prelude::*;
use serde_json::Value;

use super::*;
use crate::udp::Time;

struct Captured {
    kind: String,
    side: Side,
    bytes: Vec<u8>,
    setup_time: u32,
}

fn exchanges() -> Vec<Value> {
    let capture: Value = serde_json::from_str(include_str!("captured-pdus.json")).unwrap();
    capture["exchanges"].as_array().unwrap().clone()
}

fn captured(kind: &str) -> Vec<Captured> {
    let mut found = Vec::new();
    for exchange in exchanges() {
        found.extend(exchange["pdus"].as_array().unwrap().iter().map(|pdu| Captured {
            kind: pdu["kind"].as_str().unwrap().into(),
            side: if pdu["from"] == "client" { Side::Client } else { Side::Server },
            bytes: hex::decode(pdu["hex"].as_str().unwrap()).unwrap(),
            setup_time: exchange["kdf_time"].as_u64().unwrap() as u32,
        }));
    }
    found.retain(|pdu| pdu.kind == kind);
    assert!(!found.is_empty());
    found
}

fn signer(side: Side, pdu: &Captured) -> Signer {
    Signer::new(side, &PeerKey { id: 0, key: "example-shared-key".into() }, pdu.setup_time)
}

fn bits_per_second(rate: RateBlock, max_packet_bytes: u16) -> f64 {
    rate.lanes(max_packet_bytes)
        .iter()
        .map(|lane| lane.per_second * f64::from(lane.packet_bytes) * 8.0)
        .sum()
}

#[test]
fn keys_are_derived_as_in_the_capture() {
    for exchange in exchanges() {
        let [client, server] =
            auth::derive(b"example-shared-key", exchange["kdf_time"].as_u64().unwrap() as u32);
        assert_eq!(hex::encode(client), exchange["client_key"]);
        assert_eq!(hex::encode(server), exchange["server_key"]);
    }
}

#[test]
fn control_pdus_are_rebuilt_and_signed_byte_for_byte() {
    for pdu in ["setup", "null", "activation"].into_iter().flat_map(captured) {
        let mut rebuilt = match pdu.kind.as_str() {
            "setup" => Setup::decode(&pdu.bytes).unwrap().encode(),
            "null" => null(),
            _ => Activation::decode(&pdu.bytes).unwrap().encode(Dialect::Standard),
        };
        signer(pdu.side, &pdu).sign(
            &mut rebuilt,
            AuthMode::Control,
            Trailer::of(&pdu.bytes).unix_time,
        );
        assert_eq!(hex::encode(rebuilt), hex::encode(&pdu.bytes));
    }
}

#[test]
fn a_signature_holds_only_for_the_other_side_and_the_same_bytes() {
    let pdu = &captured("setup")[0];
    assert!(signer(Side::Server, pdu).verifies(&pdu.bytes));
    assert!(!signer(Side::Client, pdu).verifies(&pdu.bytes), "a reflected PDU");
    for index in 0..pdu.bytes.len() - 2 {
        let mut altered = pdu.bytes.clone();
        altered[index] ^= 1;
        assert!(!signer(Side::Server, pdu).verifies(&altered), "byte {index}");
    }
}

#[test]
fn a_control_checksum_is_checked_when_present() {
    let mut pdu = vec![0; 56];
    pdu[..9].copy_from_slice(&[0xAC, 0xE1, 0, 20, 0, 1, 0, 0, 1]);
    pdu[54..].copy_from_slice(&(!(0xACE1u16 + 20 + 1 + 0x0100)).to_be_bytes());
    assert!(Setup::decode(&pdu).is_some());
    pdu[55] ^= 1;
    assert!(Setup::decode(&pdu).is_none());
}

#[test]
fn our_standard_request_is_the_reference_clients() {
    let request = Activation::decode(&captured("activation")[0].bytes).unwrap();
    assert_eq!(request, Activation { duration_s: 5, ..Activation::standard(false) });
}

#[test]
fn load_and_status_are_rebuilt_but_for_the_stale_bytes() {
    for pdu in captured("load") {
        assert_eq!(Load::decode(&pdu.bytes).unwrap().encode(Dialect::Standard)[..], pdu.bytes);
    }
    for pdu in captured("status") {
        let mut rebuilt = [0xFF; 204];
        let mode = Trailer::of(&pdu.bytes).auth_mode();
        Status::decode(&pdu.bytes).unwrap().write(Dialect::Standard, mode, &mut rebuilt);
        assert_eq!(rebuilt[..188], pdu.bytes[..188]);
    }
}

/// One end of the first captured flow, had it been in mode 2.
fn codec_in_mode_2(side: Side, dialect: Dialect) -> Codec {
    let setup = &captured("setup")[0];
    let trailer = Trailer { mode: 2, ..Trailer::of(&setup.bytes) };
    Codec::signed(dialect, signer(side, setup), &trailer, Time::default(), setup.setup_time)
}

fn written(codec: &Codec, status: &Status) -> Vec<u8> {
    let mut buffer = [0xFF; 300];
    let length = codec.write_status(status, &mut buffer);
    buffer[..length].to_vec()
}

/// Section 5.3.2 and figure 11, with the key that OB-UDPST derived.
#[test]
fn in_mode_2_a_status_has_the_time_and_the_hmac_of_the_whole_pdu() {
    let status = Status { sent: Time::from_unix(Duration::from_secs(7)), ..Status::default() };
    let mut pdu = written(&codec_in_mode_2(Side::Client, Dialect::Standard), &status);
    let exchange = &exchanges()[0];
    let time = exchange["kdf_time"].as_u64().unwrap() as u32 + 7;
    assert_eq!((pdu.len(), pdu[163], &pdu[164..168]), (204, 2, &time.to_be_bytes()[..]));

    let digest = pdu[168..200].to_vec();
    pdu[168..200].fill(0);
    let key = hex::decode(exchange["client_key"].as_str().unwrap()).unwrap();
    let key = ring::hmac::Key::new(ring::hmac::HMAC_SHA256, &key);
    assert!(ring::hmac::verify(&key, &pdu, &digest).is_ok());
}

#[test]
fn in_mode_2_a_status_that_is_altered_stale_reflected_or_unsigned_is_ignored() {
    let [client, server] =
        [Side::Client, Side::Server].map(|side| codec_in_mode_2(side, Dialect::Private));
    let after = |seconds| Time::from_unix(Duration::from_secs(seconds));
    let mut marked = Status { ecn_bleached: true, ..Status::default() };
    marked.trial.counts.marked = 3;
    for status in [Status::default(), marked] {
        let pdu = written(&client, &status);
        assert_eq!(server.read_status(after(5), &pdu), Some(status));
        assert_eq!(server.read_status(after(6), &pdu), None);
        assert_eq!(client.read_status(after(0), &pdu), None);
        for index in 0..pdu.len() - 2 {
            let mut altered = pdu.clone();
            altered[index] ^= 1;
            assert_eq!(server.read_status(after(0), &altered), None, "byte {index}");
        }
        let unsigned = written(&Codec::unsigned(Dialect::Private), &status);
        assert_eq!(server.read_status(after(0), &unsigned), None);
    }
}

#[test]
fn a_status_from_a_20_megabit_link_reads_as_20_megabits() {
    let status = Status::decode(&captured("status")[1].bytes).unwrap();
    let counts = status.sub_interval.counts;
    assert_eq!((status.sub_interval.number, counts.datagrams, counts.lost), (2, 0x890, 0x1A4));
    assert_eq!(status.trial.min_rtt_ms, Some(20));
    assert!((counts.ip_bits(28) / counts.seconds() / 20e6 - 1.0).abs() < 0.01);
}

#[test]
fn a_status_with_stale_bytes_in_its_checksum_is_accepted() {
    let mut pdu = captured("status")[1].bytes.clone();
    pdu[202..].copy_from_slice(&[0, 1]);
    assert!(Status::decode(&pdu).is_some());
}

#[test]
fn rows_are_described_as_the_reference_server_does() {
    let rate = |index: usize| Status::decode(&captured("status")[index].bytes).unwrap().rate;
    assert_eq!(RateBlock::for_row(Row::LOWEST, 1250), rate(3));
    assert_eq!(RateBlock::for_row(Row::new(24), 1250), rate(4));
    assert_eq!(RateBlock::for_row(Row::new(20), 1250), rate(5));
}

#[test]
fn every_row_sends_its_rate_even_through_a_small_mtu() {
    for row in (1..=1090).map(Row::new) {
        assert_eq!(Row::at_most(row.bps()), row);
        for max_packet_bytes in [1250, 1200] {
            let sent = bits_per_second(RateBlock::for_row(row, 1250), max_packet_bytes);
            assert!((sent / row.bps() as f64 - 1.0).abs() < 1e-9, "{row:?}: {sent}");
        }
    }
}

proptest! {
    #[test]
    fn any_rate_is_described_within_a_thousandth(exponent in 5.0..11.0, packet in 1250..=9000u16) {
        let bps = 10f64.powf(exponent);
        prop_assert!((bits_per_second(RateBlock::for_rate(bps, packet), packet) / bps - 1.0).abs() < 0.001);
    }
}
