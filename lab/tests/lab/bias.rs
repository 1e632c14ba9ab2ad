//! Reports of a simulated panel, held against its truth.

use linegauge_lab::bias::{Trial, trials};
use linegauge_lab::panel::Panel;

fn run(seed: u64, skips_follow_slowness: bool) -> Vec<Trial> {
    let trials = trials(&Panel { lines: 60, seed, skips_follow_slowness }).unwrap();
    for Trial { figure, truth } in &trials {
        let is_inside =
            figure.worst.unwrap() <= *truth && figure.best.is_none_or(|best| *truth <= best);
        assert!(is_inside, "seed {seed}: {truth} is outside {figure:?}");
    }
    trials
}

fn named<'a>(trials: &'a [Trial], name: &str) -> &'a Trial {
    trials.iter().find(|trial| trial.figure.name == name).unwrap()
}

#[test]
fn the_plain_mean_is_too_high_and_reweighting_removes_most_of_that() {
    for seed in 1..=4 {
        let trials = run(seed, false);
        let mean = named(&trials, "mean_rate");
        assert!(mean.figure.plain.unwrap() > 1.04 * mean.truth, "seed {seed}: {:?}", mean.figure);
        assert!(mean.error_removed() >= Some(0.8), "seed {seed}: {:?}", mean.error_removed());
        let [low, high] = mean.figure.interval.unwrap();
        assert!(
            (low..high).contains(&mean.truth) && high < 2.0 * low,
            "seed {seed}: {low} to {high}"
        );
    }
}

#[test]
fn skips_that_follow_slowness_within_an_hour_leave_an_error_but_not_outside_the_bounds() {
    let trials = run(1, true);
    let peak = named(&trials, "consistent_rate");
    assert!(peak.figure.estimate.unwrap() > 1.03 * peak.truth);
}
