//! Whether a flow has Linegauge's extension, and which numbers the extension then uses.

/// The extension's PDU identifiers, from the Private Use range of RFC 9946 section 12.3.1.
pub(super) mod private_id {
    pub(crate) const SETUP: u16 = 0x7FE1;
    pub(crate) const PROBE: u16 = 0x7FE2;
    pub(crate) const ACTIVATION: u16 = 0x7FE3;
    pub(crate) const LOAD: u16 = 0x7FE4;
    pub(crate) const STATUS: u16 = 0x7FE5;
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Dialect {
    /// No extension.
    Standard,
    /// The extension, in PDUs that have private identifiers.
    Private,
    /// The extension as release 0.1.0 has it, in values that RFC 9946 keeps for the IETF. It is
    /// spoken only to an end that is known to be of that release.
    Legacy,
}

impl Dialect {
    pub(crate) fn is_extended(self) -> bool {
        self != Self::Standard
    }
}
