//! Model-Based Metrics on the virtual clock. Each stream's real endpoints run, and their control
//! messages are passed directly.

use std::time::Duration;

use linegauge_measure::mbm::{Access, Flow, Observation, Path, Stream, run_suite};
use linegauge_measure::tcp::{Report, Transfer};
use linegauge_measure::udp::{Endpoint, Network};
use linegauge_measure::{Conclusion, Failure, PORT};
use linegauge_schemas::methods::mbm::{MbmResult, MbmTask};
use linegauge_schemas::record::Reason;

use super::{FIRST_FLOW_PORT, FLOW_ADDRESS, Simulation};

impl Simulation {
    /// Runs a valid task against a peer that allows every test.
    pub fn run_mbm(&mut self, task: &MbmTask) -> Conclusion<MbmResult> {
        let access = Access {
            peer: (FLOW_ADDRESS, PORT).into(),
            authenticated: false,
            longest: Duration::MAX,
        };
        run_suite(task, &mut Simulated { network: self, task }, access, |_| ())
    }
}

struct Simulated<'a> {
    network: &'a mut Simulation,
    task: &'a MbmTask,
}

impl Path for Simulated<'_> {
    fn stream(&mut self, stream: &Stream) -> Result<Vec<Observation>, Failure> {
        let network = &mut *self.network;
        let direction = self.task.direction;
        let token = network.random();
        let mut own = Vec::new();
        for port in (FIRST_FLOW_PORT..).take(self.task.flows.unwrap_or(1).into()) {
            let secret = std::array::from_fn(|_| network.random.u8(..));
            network.flows.push(Flow::peer(network.now, direction, stream, token, secret));
            own.push(Flow::client(
                network.now(),
                direction,
                stream,
                (FLOW_ADDRESS, port).into(),
                token,
            ));
        }
        network.run(&mut own, Flow::coordinate).expect("a simulation has no sockets to fail");
        while network.flows.iter().any(|flow| flow.wake_at().is_some()) {
            network.idle(Duration::from_millis(10));
        }
        let ends = own.into_iter().zip(network.flows.drain(..));
        Ok(ends
            .filter_map(|(own, theirs)| Observation::of(own.into_log(), theirs.into_log()))
            .collect())
    }

    fn transfer(&mut self, _: Transfer) -> Result<Report, Failure> {
        Err(Failure::new(Reason::Unsupported, "the simulation has no TCP".to_owned()))
    }
}
