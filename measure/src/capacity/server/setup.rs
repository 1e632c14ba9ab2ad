//! Handles Setup requests: authentication, replay protection and admission.

use std::collections::{HashMap, VecDeque};
use std::net::SocketAddr;
use std::time::Duration;

use linegauge_schemas::PeerKey;
use linegauge_schemas::methods::Direction;

use super::policy::Policy;
use super::{Grant, Session};
use crate::admission::MAX_FLOWS;
use crate::capacity::wire::{
    CLOCK_TOLERANCE_S, Code, Codec, Dialect, Setup, Side, Signer, Trailer, VERSION,
};
use crate::udp::Time;
use crate::{Demand, Verdict};

/// A request is cached until its timestamp is too old to be accepted, so it cannot be replayed.
const REPLAY_WINDOW: Duration = Duration::from_secs(2 * CLOCK_TOLERANCE_S as u64 + 2);
const MAX_CACHED_REPLIES: usize = 100_000;

/// The gate's response to a datagram.
#[derive(Debug)]
pub struct Answer {
    /// The outcome of the request.
    pub verdict: Verdict,
    /// What to send back. It is never larger than the request.
    pub reply: Option<Vec<u8>>,
    /// The flow to run on the test port.
    pub session: Option<Session>,
}

/// What makes two requests the same.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
enum RequestId {
    Signed([u8; 32]),
    Unsigned(SocketAddr, Vec<u8>),
    /// The source, flow identifier and flow index of a private Setup. A client that has no answer
    /// to it yet also sends a standard one, which must not be admitted as a second flow.
    Flow(SocketAddr, u16, u8),
}

/// Authenticates and admits Setup requests.
#[derive(Debug)]
pub struct Gate {
    /// `None` serves anyone.
    keys: Option<Vec<PeerKey>>,
    refuses_fixed_rates: bool,
    answered: HashMap<RequestId, (SocketAddr, Vec<u8>)>,
    expiry: VecDeque<(Time, RequestId)>,
}

impl Gate {
    /// A gate for holders of one of `keys`, or with `None` for anyone.
    pub fn new(keys: Option<Vec<PeerKey>>) -> Self {
        Self { keys, refuses_fixed_rates: false, answered: HashMap::new(), expiry: VecDeque::new() }
    }

    /// Admits only searches from now on (RFC 9946 section 4.1).
    pub fn refuse_fixed_rates(&mut self) {
        self.refuses_fixed_rates = true;
    }

    /// Accepts these keys from now on.
    pub fn set_keys(&mut self, keys: Vec<PeerKey>) {
        self.keys = Some(keys);
    }

    /// Handles a datagram sent to the control port. `now` is from the clock that will run the
    /// session, and `wall` from the system's. `admit` is called only for a new, authentic request.
    pub fn consider(
        &mut self,
        now: Time,
        wall: Time,
        from: SocketAddr,
        pdu: &[u8],
        admit: impl FnOnce(Demand) -> Option<Grant>,
    ) -> Answer {
        let Some(request) = Setup::decode(pdu).filter(|setup| setup.response.is_none()) else {
            return Answer { verdict: Verdict::Malformed, reply: None, session: None };
        };
        let trailer = Trailer::of(pdu);
        let unix_time = wall.unix().as_secs() as u32;
        let signer = self.signer_of(pdu, &trailer);
        let is_signed = signer.is_some();
        let codec = match signer {
            Some(signer) => Codec::signed(request.dialect, signer, &trailer, now, unix_time),
            None => Codec::unsigned(request.dialect),
        };
        let reply = |code, test_port| {
            let mut reply =
                Setup { version: VERSION, response: Some(code), test_port, ..request.clone() }
                    .encode();
            trailer.echo_mode(&mut reply);
            codec.sign(now, &mut reply);
            reply
        };
        if let Some((code, verdict)) = self.rejection(&request, &trailer, is_signed, unix_time) {
            return Answer { verdict, reply: Some(reply(code, 0)), session: None };
        }

        let id = if is_signed {
            RequestId::Signed(trailer.mac)
        } else {
            RequestId::Unsigned(from, pdu.to_vec())
        };
        if let Some(answer) = self.cached_answer(now, &id, from) {
            return answer;
        }
        let cache_has_space = self.answered.len() < MAX_CACHED_REPLIES;
        let flow = RequestId::Flow(from, request.flow_id, request.flow_index);
        if let Some(answer) = self.cached_answer(now, &flow, from) {
            if let Some(reply) = answer.reply.as_ref().filter(|_| cache_has_space) {
                self.remember(now, id, from, reply);
            }
            return answer;
        }
        let Some(grant) = cache_has_space.then(|| admit(demand(&request))).flatten() else {
            let code =
                if request.megabits > 0 { Code::CAPACITY_EXCEEDED } else { Code::NO_CONNECTION };
            return Answer { verdict: Verdict::Busy, reply: Some(reply(code, 0)), session: None };
        };
        let reply = reply(Code::ACCEPTED, grant.port);
        self.remember(now, id, from, &reply);
        if request.dialect == Dialect::Private {
            self.remember(now, flow, from, &reply);
        }
        let policy = Policy {
            grant,
            reserved: demand(&request).direction,
            refuses_fixed_rates: self.refuses_fixed_rates,
        };
        let session = Session::new(now, from, &request, codec, policy);
        Answer { verdict: Verdict::Admitted, reply: Some(reply), session: Some(session) }
    }

    fn remember(&mut self, now: Time, id: RequestId, from: SocketAddr, reply: &[u8]) {
        self.answered.insert(id.clone(), (from, reply.to_vec()));
        self.expiry.push_back((now + REPLAY_WINDOW, id));
    }

    /// The flow's keys, if the request's signature is valid.
    fn signer_of(&self, pdu: &[u8], trailer: &Trailer) -> Option<Signer> {
        let key = self.keys.as_ref()?.iter().find(|key| key.id == trailer.key_id)?;
        Some(Signer::new(Side::Server, key, trailer.unix_time))
            .filter(|signer| trailer.auth_mode().is_some() && signer.verifies(pdu))
    }

    fn rejection(
        &self,
        request: &Setup,
        trailer: &Trailer,
        authentic: bool,
        unix_time: u32,
    ) -> Option<(Code, Verdict)> {
        let unauthorised = |code| Some((code, Verdict::Unauthorised));
        match (self.keys.is_some(), trailer.mode) {
            _ if request.version != VERSION => Some((Code::VERSION, Verdict::Malformed)),
            _ if request.flow_count > MAX_FLOWS || request.flow_index >= request.flow_count => {
                Some((Code::FLOW_PARAMETERS, Verdict::Malformed))
            }
            (false, 0) => None,
            (false, _) => unauthorised(Code::NO_KEYS),
            (true, 0) => unauthorised(Code::KEY_REQUIRED),
            _ if trailer.auth_mode().is_none() => unauthorised(Code::AUTH_MODE),
            _ if !authentic => unauthorised(Code::AUTH_FAILED),
            _ if trailer.unix_time.abs_diff(unix_time) > CLOCK_TOLERANCE_S => {
                unauthorised(Code::AUTH_TIME)
            }
            _ => None,
        }
    }

    fn cached_answer(&mut self, now: Time, id: &RequestId, from: SocketAddr) -> Option<Answer> {
        while let Some((_, id)) = self.expiry.pop_front_if(|(expires, _)| *expires <= now) {
            self.answered.remove(&id);
        }
        let (source, reply) = self.answered.get(id)?;
        let (verdict, reply) = if *source == from {
            (Verdict::Repeated, Some(reply.clone()))
        } else {
            (Verdict::Replayed, None)
        };
        Some(Answer { verdict, reply, session: None })
    }
}

/// Third-party clients state the direction only together with a bandwidth.
fn demand(request: &Setup) -> Demand {
    let direction = if request.upstream { Direction::Up } else { Direction::Down };
    let bps = (request.megabits > 0).then(|| u64::from(request.megabits) * 1_000_000);
    Demand {
        direction: (request.dialect.is_extended() || bps.is_some()).then_some(direction),
        bps,
        flows: request.flow_count,
    }
}
