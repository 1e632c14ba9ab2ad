//! Mutual authentication and admission. Fresh nonces from both ends prevent replays, so neither
//! needs an accurate clock.

use std::io;
use std::net::SocketAddr;

use linegauge_schemas::record::Reason;
use linegauge_schemas::{PeerKey, Secret};
use ring::hmac;
use serde::{Deserialize, Serialize};

use super::Channel;
use crate::admission::{MAX_FLOWS, Terms};
use crate::{Demand, Failure, Key, Verdict};

const VERSION: u32 = 1;

/// Each end's first message. Both then speak the lower of their versions.
#[derive(Serialize, Deserialize)]
struct Hello {
    linegauge: u32,
    nonce: Secret,
    /// Whether the peer wants a key.
    #[serde(default)]
    keyed: bool,
}

#[derive(Serialize, Deserialize)]
struct AdmissionRequest {
    /// A key's id, and the proof of holding it.
    proof: Option<(u8, String)>,
    demand: Demand,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Decision {
    Admitted { proof: Option<String>, terms: Terms },
    Busy,
    Refused(String),
}

/// The nonces of one connection: the client's, then the peer's.
pub(crate) struct Nonces(pub(crate) [Secret; 2]);

impl Nonces {
    fn input(&self, side: &str, key: &PeerKey) -> (hmac::Key, String) {
        let [client, peer] = &self.0;
        let text = format!("linegauge control {side} {client} {peer}");
        (hmac::Key::new(hmac::HMAC_SHA256, &key.bytes()), text)
    }

    pub(crate) fn prove(&self, side: &str, key: &PeerKey) -> String {
        let (key, text) = self.input(side, key);
        hex::encode(hmac::sign(&key, text.as_bytes()))
    }

    pub(crate) fn verifies(&self, side: &str, key: &PeerKey, proof: &str) -> bool {
        let (key, text) = self.input(side, key);
        hex::decode(proof).is_ok_and(|tag| hmac::verify(&key, text.as_bytes(), &tag).is_ok())
    }
}

/// The client's side. Returns the terms, and whether the peer proved its key.
pub(super) fn request_admission(
    channel: &mut Channel,
    peer: SocketAddr,
    key: &Key,
    demand: Demand,
) -> Result<(Terms, bool), Failure> {
    let broken = |error: io::Error| {
        Failure::with(
            peer,
            Reason::PeerUnreachable,
            &format!("no Linegauge peer answered: {error}"),
        )
    };
    let refused = |why: &str| Failure::with(peer, Reason::PeerRefused, why);
    let local_side = Hello { linegauge: VERSION, nonce: Secret::generate(), keyed: false };
    channel.send(&local_side).map_err(broken)?;
    let remote_side: Hello = channel.receive().map_err(broken)?;
    if key.is_required() && !remote_side.keyed {
        return Err(refused("the peer has no keys; leave out --key-file"));
    }
    let nonces = Nonces([local_side.nonce, remote_side.nonce]);
    let key = key.get().filter(|_| remote_side.keyed);
    let proof = key.map(|key| (key.id, nonces.prove("client", key)));
    channel.send(&AdmissionRequest { proof, demand }).map_err(broken)?;
    match channel.receive().map_err(broken)? {
        Decision::Admitted { proof, terms } => {
            let authentic =
                |key| nonces.verifies("peer", key, proof.as_deref().unwrap_or_default());
            if !key.is_none_or(authentic) {
                return Err(refused("the peer did not prove that it holds the key"));
            }
            Ok((terms, key.is_some()))
        }
        Decision::Busy => Err(Failure::with(peer, Reason::PeerBusy, "the peer has no room")),
        Decision::Refused(why) => Err(refused(&why)),
    }
}

/// An authenticated client that waits for the admission decision.
#[derive(Debug)]
pub struct Applicant {
    /// What it asks for each of its flows.
    pub demand: Demand,
    proof: Option<String>,
}

impl Applicant {
    /// Runs the peer's side of the handshake, up to the admission decision. With no `keys` it
    /// serves anyone.
    pub fn examine(channel: &mut Channel, keys: Option<&[PeerKey]>) -> Result<Self, Verdict> {
        let malformed = |_| Verdict::Malformed;
        let remote_side: Hello = channel.receive().map_err(malformed)?;
        let local_side =
            Hello { linegauge: VERSION, nonce: Secret::generate(), keyed: keys.is_some() };
        channel.send(&local_side).map_err(malformed)?;
        let AdmissionRequest { proof, demand } = channel.receive().map_err(malformed)?;

        let nonces = Nonces([remote_side.nonce, local_side.nonce]);
        let key = keys.zip(proof.as_ref()).and_then(|(keys, (id, proof))| {
            keys.iter().find(|key| key.id == *id && nonces.verifies("client", key, proof))
        });
        let (verdict, why) = match (keys, &proof, key) {
            _ if !(1..=MAX_FLOWS).contains(&demand.flows) => (Verdict::Malformed, "too many flows"),
            (Some(_), None, _) => {
                (Verdict::Unauthorised, "the peer needs a key; give it with --key-file")
            }
            (Some(_), Some(_), None) => {
                (Verdict::Unauthorised, "the peer does not accept this key")
            }
            _ => return Ok(Self { demand, proof: key.map(|key| nonces.prove("peer", key)) }),
        };
        channel.send(&Decision::Refused(why.to_owned())).ok();
        Err(verdict)
    }

    /// Admits the client on these terms, or with `None` tells it that the peer is busy.
    pub fn answer(self, channel: &mut Channel, terms: Option<Terms>) -> io::Result<()> {
        channel.send(
            &terms.map_or(Decision::Busy, |terms| Decision::Admitted { proof: self.proof, terms }),
        )
    }
}
