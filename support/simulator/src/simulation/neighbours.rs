//! Models of the neighbours' endless TCP transfers. They have a window, a reaction to loss and BBR's
//! pacing, and no more: claims about shared lines are checked with the kernel's TCP too.

use std::collections::VecDeque;
use std::time::Duration;

use linegauge_measure::udp::{Ecn, Time};

use crate::link::{Congestion, Line, Link};
use crate::transit::Transit;

const PACKET_BYTES: usize = 1500;
const INITIAL_WINDOW: f64 = 10.0;

/// RFC 9438 section 4.
const CUBIC_C: f64 = 0.4;
const CUBIC_BETA: f64 = 0.7;

const BBR_GAINS: [f64; 8] = [1.25, 0.75, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0];
const BBR_FILTER_ROUNDS: u32 = 10;
const BBR_MIN_WINDOW: f64 = 4.0;

pub(super) struct Neighbours {
    flows: Vec<Flow>,
    feedback: Transit<Feedback>,
    rtt: Duration,
}

/// What a sender learns about a packet.
struct Feedback {
    flow: usize,
    sent: Time,
    /// How many of the flow's packets had been delivered when it was sent.
    delivered_before: u64,
    is_lost: bool,
}

struct Flow {
    control: Control,
    in_flight: f64,
    delivered: u64,
    rtt: Duration,
    next_send: Time,
}

enum Control {
    Cubic(Cubic),
    Bbr(Bbr),
}

struct Cubic {
    window: f64,
    /// The window before the latest reduction, and when that was.
    reduced: Option<(f64, Time)>,
    reno_window: f64,
}

struct Bbr {
    /// The highest recent delivery rates in packets a second, in falling order.
    rates: VecDeque<(Time, f64)>,
    min_rtt: Duration,
    phase: usize,
    phase_ends: Time,
}

impl Neighbours {
    pub(super) fn new(line: &Line, start: Time, random: &mut fastrand::Rng) -> Self {
        let rtt = line.rtt.get();
        let mut flow = |_| Flow {
            control: match line.neighbour_tcp {
                Congestion::Cubic => Control::Cubic(Cubic {
                    window: INITIAL_WINDOW,
                    reduced: None,
                    reno_window: 0.0,
                }),
                Congestion::Bbr => Control::Bbr(Bbr {
                    rates: [(start, INITIAL_WINDOW / rtt.as_secs_f64())].into(),
                    min_rtt: Duration::MAX,
                    phase: random.usize(..BBR_GAINS.len()),
                    phase_ends: start,
                }),
            },
            in_flight: 0.0,
            delivered: 0,
            rtt,
            next_send: start + Duration::from_millis(random.u64(..500)),
        };
        Self {
            flows: (0..line.neighbours).map(&mut flow).collect(),
            feedback: Transit::default(),
            rtt,
        }
    }

    pub(super) fn wake_at(&self) -> Option<Time> {
        let senders = self.flows.iter().filter(|flow| flow.may_send());
        senders.map(|flow| flow.next_send).chain(self.feedback.next_at()).min()
    }

    pub(super) fn step(&mut self, now: Time, link: &mut Link, random: &mut fastrand::Rng) {
        while let Some((_, feedback)) = self.feedback.pop_due(now) {
            self.flows[feedback.flow].learn(now, &feedback);
        }
        for (index, flow) in self.flows.iter_mut().enumerate() {
            while flow.may_send() && flow.next_send <= now {
                let delivery = link.offer_of(index + 1, now, PACKET_BYTES, Ecn::NotCapable);
                // Without some jitter, flows lock to the queue's phase and never meet it full.
                let jitter = Duration::from_micros(random.u64(..1000));
                let learnt = delivery.map_or(now + flow.rtt, |delivery| delivery.at + self.rtt / 2);
                let feedback = Feedback {
                    flow: index,
                    sent: now,
                    delivered_before: flow.delivered,
                    is_lost: delivery.is_none(),
                };
                self.feedback.push(learnt + jitter, feedback);
                flow.in_flight += 1.0;
                flow.next_send = now + flow.pacing_interval();
            }
        }
    }
}

impl Flow {
    fn may_send(&self) -> bool {
        self.in_flight
            < match &self.control {
                Control::Cubic(cubic) => cubic.window,
                Control::Bbr(bbr) => {
                    2.0 * bbr.rate() * bbr.min_rtt.min(self.rtt).as_secs_f64() + BBR_MIN_WINDOW
                }
            }
    }

    fn pacing_interval(&self) -> Duration {
        match &self.control {
            Control::Cubic(_) => Duration::ZERO,
            Control::Bbr(bbr) => Duration::from_secs_f64(1.0 / (bbr.rate() * BBR_GAINS[bbr.phase])),
        }
    }

    fn learn(&mut self, now: Time, feedback: &Feedback) {
        self.in_flight -= 1.0;
        if !feedback.is_lost {
            self.delivered += 1;
            self.rtt = now - feedback.sent;
        }
        match &mut self.control {
            Control::Cubic(cubic) if feedback.is_lost => cubic.reduce(now, feedback.sent),
            Control::Cubic(cubic) => cubic.grow(now + self.rtt),
            Control::Bbr(_) if feedback.is_lost => {}
            Control::Bbr(bbr) => {
                bbr.sample(now, self.delivered - feedback.delivered_before, self.rtt)
            }
        }
    }
}

impl Cubic {
    /// Once for each window of packets.
    fn reduce(&mut self, now: Time, sent: Time) {
        if self.reduced.is_none_or(|(_, at)| sent > at) {
            self.reduced = Some((self.window, now));
            self.window = (self.window * CUBIC_BETA).max(2.0);
            self.reno_window = self.window;
        }
    }

    /// Towards the window that is due at `then`.
    fn grow(&mut self, then: Time) {
        let Some((before, at)) = self.reduced else { return self.window += 1.0 };
        let plateau = (before * (1.0 - CUBIC_BETA) / CUBIC_C).cbrt();
        let cubic = before + CUBIC_C * ((then - at).as_secs_f64() - plateau).powi(3);
        self.reno_window += 3.0 * (1.0 - CUBIC_BETA) / (1.0 + CUBIC_BETA) / self.window;
        let target = cubic.max(self.reno_window).clamp(self.window, 1.5 * self.window);
        self.window += (target - self.window) / self.window;
    }
}

impl Bbr {
    fn rate(&self) -> f64 {
        self.rates[0].1
    }

    fn sample(&mut self, now: Time, delivered: u64, rtt: Duration) {
        let rate = delivered as f64 / rtt.as_secs_f64();
        while self.rates.pop_back_if(|(_, lower)| *lower <= rate).is_some() {}
        self.rates.push_back((now, rate));
        while self.rates.pop_front_if(|(at, _)| now - *at > rtt * BBR_FILTER_ROUNDS).is_some() {}
        self.min_rtt = self.min_rtt.min(rtt);
        if now >= self.phase_ends {
            self.phase = (self.phase + 1) % BBR_GAINS.len();
            self.phase_ends = now + self.min_rtt;
        }
    }
}
