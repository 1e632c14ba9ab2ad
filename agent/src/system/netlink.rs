//! Requests to the kernel's routing, by rtnetlink(7). None of them needs a privilege.

use std::io::{self, Read};
use std::time::Duration;

use nix::libc;
use socket2::{Domain, Socket, Type};

const HEADER_BYTES: usize = 16;
const TIMEOUT: Duration = Duration::from_secs(2);

/// The kernel fills no datagram beyond this.
const BUFFER_BYTES: usize = 32 << 10;

/// An attribute's type has two bits of flags.
const TYPE_MASK: u16 = 0x3FFF;

/// Sends a message of a fixed part and attributes. Calls `each` with the body of each answer.
pub(super) fn request(
    kind: u16,
    is_dump: bool,
    fixed: &[u8],
    attributes: &[(u16, &[u8])],
    each: &mut dyn FnMut(&[u8]),
) -> io::Result<()> {
    let mut message = [&[0; HEADER_BYTES], fixed].concat();
    for (kind, value) in attributes {
        message.extend((4 + value.len() as u16).to_ne_bytes());
        message.extend(kind.to_ne_bytes());
        message.extend(*value);
        message.resize(message.len().next_multiple_of(4), 0);
    }
    let flags = libc::NLM_F_REQUEST | if is_dump { libc::NLM_F_DUMP } else { 0 };
    let length = message.len() as u32;
    message[..4].copy_from_slice(&length.to_ne_bytes());
    message[4..6].copy_from_slice(&kind.to_ne_bytes());
    message[6..8].copy_from_slice(&(flags as u16).to_ne_bytes());

    let mut socket = Socket::new(Domain::from(libc::AF_NETLINK), Type::DGRAM, None)?;
    socket.set_read_timeout(Some(TIMEOUT))?;
    socket.send(&message)?;
    let mut buffer = vec![0; BUFFER_BYTES];
    loop {
        let length = match socket.read(&mut buffer) {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
            length => length?,
        };
        for (kind, body) in messages(&buffer[..length]) {
            match (kind.into(), number(body).unwrap_or(0).cast_signed()) {
                (libc::NLMSG_ERROR | libc::NLMSG_DONE, 0) => return Ok(()),
                (libc::NLMSG_ERROR | libc::NLMSG_DONE, code) => {
                    return Err(io::Error::from_raw_os_error(-code));
                }
                _ => each(body),
            }
        }
        if !is_dump {
            return Ok(());
        }
    }
}

/// The type and the body of each message in a datagram.
pub(crate) fn messages(mut bytes: &[u8]) -> impl Iterator<Item = (u16, &[u8])> {
    std::iter::from_fn(move || {
        let length = number(bytes)? as usize;
        let message = (short(bytes.get(4..)?)?, bytes.get(HEADER_BYTES..length)?);
        bytes = bytes.get(length.next_multiple_of(4)..).unwrap_or_default();
        Some(message)
    })
}

/// The items of a list in which each begins with its length in two bytes.
pub(super) fn items(mut bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let item = bytes.get(..short(bytes).filter(|length| *length >= 4)?.into())?;
        bytes = bytes.get(item.len().next_multiple_of(4)..).unwrap_or_default();
        Some(item)
    })
}

/// The value of an attribute, among those in `bytes`.
pub(crate) fn attribute(bytes: &[u8], kind: u16) -> Option<&[u8]> {
    let has_kind = |item: &&[u8]| short(&item[2..]).is_some_and(|found| found & TYPE_MASK == kind);
    items(bytes).find(has_kind).map(|item| &item[4..])
}

pub(super) fn number(bytes: &[u8]) -> Option<u32> {
    bytes.first_chunk().map(|bytes| u32::from_ne_bytes(*bytes))
}

pub(super) fn short(bytes: &[u8]) -> Option<u16> {
    bytes.first_chunk().map(|bytes| u16::from_ne_bytes(*bytes))
}

pub(super) fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes.split(|byte| *byte == 0).next().unwrap_or_default()).into_owned()
}
