//! How the PDUs of one flow are written and checked, as its Setup agreed.

use super::{Activation, AuthMode, CLOCK_TOLERANCE_S, Dialect, Signer, Status, Trailer};
use crate::udp::Time;

const ECN_BITS: u8 = 0b11;

#[derive(Debug, Clone)]
pub(crate) struct Codec {
    pub(crate) dialect: Dialect,
    auth: Option<Auth>,
}

#[derive(Debug, Clone)]
struct Auth {
    signer: Signer,
    mode: AuthMode,
    agreed: Time,
    /// Each end's Unix time at that moment. The other's PDUs are judged by its own clock, or an end
    /// that was just within the tolerance at Setup could fall outside it during the test.
    own_time: u32,
    other_time: u32,
}

impl Codec {
    pub(crate) fn unsigned(dialect: Dialect) -> Self {
        Self { dialect, auth: None }
    }

    /// `setup` is the trailer of the other end's Setup, which `signer` has verified.
    pub(crate) fn signed(
        dialect: Dialect,
        signer: Signer,
        setup: &Trailer,
        now: Time,
        own_time: u32,
    ) -> Self {
        let mode = setup.auth_mode().unwrap_or(AuthMode::Control);
        let auth = Auth { signer, mode, agreed: now, own_time, other_time: setup.unix_time };
        Self { dialect, auth: Some(auth) }
    }

    /// Fills in the trailer of a control PDU.
    pub(crate) fn sign(&self, now: Time, pdu: &mut [u8]) {
        if let Some(auth) = &self.auth {
            auth.signer.sign(pdu, auth.mode, auth.own_time.wrapping_add(auth.elapsed_s(now)));
        }
    }

    /// Whether a decoded PDU has the flow's mode, its signature, and a recent time (section 6.2).
    pub(crate) fn is_authentic(&self, at: Time, pdu: &[u8]) -> bool {
        self.auth.as_ref().is_none_or(|auth| {
            let trailer = Trailer::of(pdu);
            let age =
                auth.other_time.wrapping_add(auth.elapsed_s(at)).wrapping_sub(trailer.unix_time);
            trailer.auth_mode() == Some(auth.mode)
                && age.cast_signed().unsigned_abs() <= CLOCK_TOLERANCE_S
                && auth.signer.verifies(pdu)
        })
    }

    /// Writes a Status at the start of `buffer`, and returns its length.
    pub(crate) fn write_status(&self, status: &Status, buffer: &mut [u8]) -> usize {
        let mode = self.auth.as_ref().map(|auth| auth.mode);
        let length = status.write(self.dialect, mode, buffer);
        if self.signs_status() {
            self.sign(status.sent, &mut buffer[..length]);
        }
        length
    }

    /// In mode 2, a Status that fails its checks is ignored (section 5.3.2).
    pub(crate) fn read_status(&self, at: Time, pdu: &[u8]) -> Option<Status> {
        Status::decode(pdu).filter(|_| !self.signs_status() || self.is_authentic(at, pdu))
    }

    /// Turns ECN off if marks cannot be reported: a standard Status has them where mode 2 signs.
    pub(crate) fn restrict(&self, settings: &mut Activation) {
        if self.signs_status() && self.dialect != Dialect::Private {
            settings.traffic_class &= !ECN_BITS;
            settings.mark_threshold = 0;
        }
    }

    fn signs_status(&self) -> bool {
        self.auth.as_ref().is_some_and(|auth| auth.mode == AuthMode::ControlAndStatus)
    }
}

impl Auth {
    fn elapsed_s(&self, now: Time) -> u32 {
        (now - self.agreed).as_secs() as u32
    }
}
