// SPDX-License-Identifier: MPL-2.0

//! NAL units of a byte stream, written through the product's own writer of bits.

#[allow(dead_code, clippy::duplicate_mod)]
#[path = "../../../src/rewrite/bits.rs"]
mod product;

#[derive(Default)]
pub struct Nal {
    header: Vec<u8>,
    bits: product::Writer,
    has_bits: bool,
    is_parameter_set: bool,
}

impl Nal {
    pub fn new(header: &[u8], is_parameter_set: bool) -> Self {
        Self { header: header.to_vec(), is_parameter_set, ..Self::default() }
    }

    fn with(
        &mut self,
        write: impl FnOnce(&mut product::Writer) -> &mut product::Writer,
    ) -> &mut Self {
        write(&mut self.bits);
        self.has_bits = true;
        self
    }

    pub fn u(&mut self, width: u32, value: impl Into<u64>) -> &mut Self {
        self.with(|bits| bits.u(width, value))
    }

    pub fn flag(&mut self, value: bool) -> &mut Self {
        self.u(1, value)
    }

    pub fn zeros(&mut self, width: u32) -> &mut Self {
        self.u(width, 0u8)
    }

    pub fn ue(&mut self, value: u32) -> &mut Self {
        self.with(|bits| bits.ue(value))
    }

    pub fn ues(&mut self, values: &[u32]) -> &mut Self {
        values.iter().fold(self, |nal, &value| nal.ue(value))
    }

    pub fn se(&mut self, value: i32) -> &mut Self {
        self.ue(2 * value.unsigned_abs() - u32::from(value > 0))
    }

    pub fn align(&mut self) -> &mut Self {
        self.with(|bits| bits.align(false))
    }

    /// Appends an SEI message whose payload `fill` writes.
    pub fn message(&mut self, kind: u8, fill: impl FnOnce(&mut Nal)) -> &mut Self {
        let mut payload = Nal::default();
        fill(&mut payload);
        self.with(|bits| bits.message(kind, |empty| *empty = payload.bits))
    }

    /// Appends the unit to a byte stream, with the shortest start code allowed.
    pub fn put(&mut self, out: &mut Vec<u8>) {
        out.extend(&[0, 0, 0, 1][usize::from(!out.is_empty() && !self.is_parameter_set)..]);
        out.extend(if self.has_bits {
            self.bits.finish(&self.header).into_vec()
        } else {
            self.header.clone()
        });
    }
}
