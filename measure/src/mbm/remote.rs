//! Runs a task against a real peer, over the control connection.

use std::io;

use linegauge_schemas::Host;
use linegauge_schemas::methods::Direction;
use linegauge_schemas::methods::mbm::{MbmResult, MbmTask, TestResult};
use linegauge_schemas::record::Reason;

use super::{Access, Flow, Log, Observation, Path, Stream, run_suite};
use crate::control::stream::LAB_ONLY;
use crate::control::{Order, Session};
use crate::tcp::{Report, Transfer};
use crate::udp::{Network, SystemNetwork};
use crate::{Conclusion, Demand, Failure, Key};

/// The windowed test runs a little above the target's rate.
const HEADROOM: f64 = 1.1;

/// Runs a valid task against the first of `hosts` to admit it, calling `progress` as each test
/// ends.
pub fn measure(
    task: &MbmTask,
    hosts: &[Host],
    key: &Key,
    progress: impl FnMut(&TestResult),
) -> Conclusion<MbmResult> {
    let target = task.suite().target;
    let needed_bps =
        f64::from(target.window) * f64::from(target.mtu) * 8.0 / target.rtt.as_secs_f64();
    let demand = Demand {
        direction: Some(task.direction),
        bps: (!task.test.fills_the_line()).then_some((needed_bps * HEADROOM) as u64),
        flows: target.flows,
    };
    let session = match Session::open(hosts, task.ip, key, demand) {
        Ok(session) if (session.terms.ceiling_bps as f64) < needed_bps => {
            let what = "the target is above the highest rate that the peer allows";
            return Failure::with(session.peer, Reason::PeerRefused, what).conclusion();
        }
        Ok(session) if task.test.is_for_the_lab() && !session.terms.lab_tests => {
            return Failure::with(session.peer, Reason::PeerRefused, LAB_ONLY).conclusion();
        }
        Ok(session) if task.suite().preamble >= session.terms.longest => {
            let what = "the preamble is longer than the peer's --max-duration";
            return Failure::with(session.peer, Reason::PeerRefused, what).conclusion();
        }
        Ok(session) => session,
        Err(failure) => return failure.conclusion(),
    };
    let access = Access {
        peer: session.peer,
        authenticated: session.authenticated,
        longest: session.terms.longest,
    };
    run_suite(
        task,
        &mut Remote { session, direction: task.direction, flows: target.flows.into() },
        access,
        progress,
    )
}

struct Remote {
    session: Session,
    direction: Direction,
    flows: usize,
}

impl Path for Remote {
    fn stream(&mut self, stream: &Stream) -> Result<Vec<Observation>, Failure> {
        let session = &mut self.session;
        let stream = stream
            .clone()
            .within(&session.terms)
            .map_err(|why| Failure::with(session.peer, Reason::PeerRefused, &why))?;
        let (addresses, token) = session.order(&Order::Stream(self.direction, stream.clone()))?;
        let mut network = SystemNetwork::default();
        let flow = |address| {
            log::debug!("stream starts with {address}: direction {}", self.direction);
            Flow::client(network.now(), self.direction, &stream, address, token)
        };
        let mut flows: Vec<Flow> = addresses.into_iter().take(self.flows).map(flow).collect();
        network.run(&mut flows, Flow::coordinate).map_err(|error| session.broken(&error))?;

        let local_side: Vec<Log> = flows.into_iter().map(Flow::into_log).collect();
        let sent_bytes = local_side.iter().map(Log::load_bytes).sum();
        let remote_side: Vec<Log> =
            session.report().map_err(|failure| Failure { sent_bytes, ..failure })?;
        let observations: Option<Vec<_>> = local_side
            .into_iter()
            .zip(remote_side)
            .map(|(local_side, remote_side)| Observation::of(local_side, remote_side))
            .collect();
        observations
            .filter(|flows| flows.len() == self.flows)
            .ok_or_else(|| session.broken(&io::ErrorKind::InvalidData.into()))
    }

    fn transfer(&mut self, transfer: Transfer) -> Result<Report, Failure> {
        Ok(self.session.transfer(vec![transfer])?.remove(0))
    }
}
