//! Big-endian fields at fixed offsets. Callers check a PDU's length first.
//!
//! They are read for every packet, and a build for size would not inline them by itself.

use std::time::Duration;

use super::Time;

/// Stands for "no sample" in a 32-bit field.
const NO_SAMPLE: u32 = u32::MAX;

pub(crate) trait Field: Sized {
    fn read(bytes: &[u8]) -> Self;
    fn write(self, bytes: &mut [u8]);
}

pub(crate) trait Fields {
    fn field<T: Field>(&self, offset: usize) -> T;
    fn set<T: Field>(&mut self, offset: usize, value: T);
}

impl Fields for [u8] {
    #[inline(always)]
    fn field<T: Field>(&self, offset: usize) -> T {
        T::read(&self[offset..])
    }

    #[inline(always)]
    fn set<T: Field>(&mut self, offset: usize, value: T) {
        value.write(&mut self[offset..]);
    }
}

macro_rules! integer_fields {
    ($($type:ty),*) => {$(
        impl Field for $type {
            #[inline(always)]
            fn read(bytes: &[u8]) -> Self {
                Self::from_be_bytes(*bytes.first_chunk().expect("the PDU's length was checked"))
            }

            #[inline(always)]
            fn write(self, bytes: &mut [u8]) {
                bytes[..size_of::<Self>()].copy_from_slice(&self.to_be_bytes());
            }
        }
    )*};
}

integer_fields!(u8, u16, u32, i32, u64);

impl Field for bool {
    #[inline(always)]
    fn read(bytes: &[u8]) -> Self {
        bytes[0] != 0
    }

    #[inline(always)]
    fn write(self, bytes: &mut [u8]) {
        bytes[0] = self.into();
    }
}

impl Field for Option<u32> {
    #[inline(always)]
    fn read(bytes: &[u8]) -> Self {
        Some(u32::read(bytes)).filter(|value| *value != NO_SAMPLE)
    }

    #[inline(always)]
    fn write(self, bytes: &mut [u8]) {
        self.unwrap_or(NO_SAMPLE).write(bytes);
    }
}

impl Field for Time {
    #[inline(always)]
    fn read(bytes: &[u8]) -> Self {
        let nanos = bytes.field::<u32>(4).min(999_999_999);
        Self::from_unix(Duration::new(bytes.field::<u32>(0).into(), nanos))
    }

    #[inline(always)]
    fn write(self, bytes: &mut [u8]) {
        bytes.set(0, self.unix().as_secs() as u32);
        bytes.set(4, self.unix().subsec_nanos());
    }
}

/// A bit of a flags byte, or nothing.
pub(crate) fn bit(mask: u8, on: bool) -> u8 {
    if on { mask } else { 0 }
}
