//! A small fleet for some days, through the API's handlers on a virtual clock, with the controller's
//! side going wrong at random.
//!
//! `LINEGAUGE_SEED=N` runs one seed, and `LINEGAUGE_SEED=A..B` a range.

mod check;
mod gateway;
mod world;

use std::collections::BTreeSet;
use std::ops::Range;
use std::time::Duration;

use axum::http::Request;
use fastrand::Rng;

use super::*;
use gateway::Gateway;
use world::{RETENTION, World};

const SEEDS: Range<u64> = 0..6;
const STEP: Duration = Duration::from_mins(15);
const STEPS: u32 = 3 * 24 * 4;
/// Faults last up to this many steps. After the last of them, there is as long again to recover.
const LONGEST_FAULT: u32 = 24;

/// What must have happened in some seed, or else the simulation shows nothing about it.
const EXPECTED: [&str; 11] = [
    "a change landed unanswered",
    "a change was broken off",
    "a clock ahead",
    "a clock behind",
    "a copy was refused",
    "a record was not owed",
    "a record was rejected",
    "a record was superseded",
    "a record was sent twice",
    "a start on a wrong clock",
    "an upload waited",
];

pub(crate) async fn no_slot_is_lost_doubled_or_wrongly_counted_and_no_change_is_unaudited() {
    tokio::time::pause();
    let asked = std::env::var("LINEGAUGE_SEED").ok().map(|text| match text.split_once("..") {
        Some((from, to)) => from.parse().unwrap()..to.parse().unwrap(),
        None => text.parse().map(|seed| seed..seed + 1).unwrap(),
    });
    let mut seen = BTreeSet::new();
    for seed in asked.clone().unwrap_or(SEEDS) {
        seen.extend(live(seed).await);
    }
    assert!(asked.is_some() || seen == EXPECTED.into(), "only these struck: {seen:?}");
}

async fn live(seed: u64) -> BTreeSet<&'static str> {
    let world = &mut World::new(seed).await;
    let mut gateways = Vec::new();
    for name in ["a", "b", "c"] {
        gateways.push(Gateway::join(world, name).await);
    }
    let mut spares = Vec::new();
    for number in 0..12 {
        spares.push(world.join(&format!("spare-{number}")).await.0.name);
    }
    let mut copies = Vec::<Gateway>::new();
    while world.step < STEPS + 2 * LONGEST_FAULT {
        if world.step < STEPS {
            strike(world, &mut gateways, &mut copies, &spares).await;
        }
        copies.retain(|copy| world.step < copy.copied_until);
        let mut all: Vec<_> = gateways.iter_mut().chain(&mut copies).collect();
        world.random.shuffle(&mut all);
        for gateway in all {
            gateway.take_turn(world).await;
        }
        world.advance().await;
    }
    check::slots(world, &gateways).await;
    check::audit_log(world, gateways.len() + spares.len()).await;
    std::mem::take(&mut world.seen)
}

async fn strike(
    world: &mut World,
    gateways: &mut [Gateway],
    copies: &mut Vec<Gateway>,
    spares: &[Name],
) {
    let until = world.step + world.random.u32(2..=LONGEST_FAULT);
    let gateway = &mut gateways[world.random.usize(..gateways.len())];
    let spare = &spares[world.random.usize(..spares.len())];
    // Nothing tells a copy from a replacement unless the original goes on calling.
    let is_copied = world.step < gateway.copied_until;
    match world.random.u8(0..60) {
        0 => world.break_clock(until),
        1..=3 => world.restart().await,
        4..=6 => world.apply_revision().await,
        7..=10 => {
            let change = json!({ "agent": spare, "set": { format!("step-{}", world.step): "x" } });
            world.change(Request::post(route::LABELS), change.to_string()).await;
        }
        11 => {
            let uri = format!("{}/{spare}/credential", route::AGENTS);
            world.change(Request::delete(uri), String::new()).await;
        }
        12 => {
            world.change(Request::delete(format!("{}/{spare}", route::AGENTS)), String::new()).await
        }
        13..=15 if !is_copied => gateway.offline_until = until,
        16 if !is_copied => gateway.reboot(world),
        17 | 18 if !is_copied && gateway.is_settled(world) => {
            copies.push(gateway.copy(world, until))
        }
        19..=21 => gateway.talk_nonsense(world).await,
        _ => {}
    }
}
