// SPDX-License-Identifier: MPL-2.0

//! Bit strings, SEI messages and NAL units.

#[derive(Default)]
pub struct Nal {
    header: Vec<u8>,
    bytes: Vec<u8>,
    len: usize,
    is_parameter_set: bool,
}

impl Nal {
    pub fn new(header: &[u8], is_parameter_set: bool) -> Self {
        Self { header: header.to_vec(), is_parameter_set, ..Self::default() }
    }

    /// The low `width` bits of `value`.
    pub fn u(&mut self, width: u32, value: impl Into<u64>) -> &mut Self {
        let value = value.into();
        for bit in (0..width).rev() {
            if self.len.is_multiple_of(8) {
                self.bytes.push(0);
            }
            self.bytes[self.len / 8] |= (value >> bit & 1) as u8 * (0x80 >> (self.len % 8));
            self.len += 1;
        }
        self
    }

    pub fn flag(&mut self, value: bool) -> &mut Self {
        self.u(1, value)
    }

    pub fn zeros(&mut self, width: u32) -> &mut Self {
        self.u(width, 0u8)
    }

    pub fn ue(&mut self, value: u32) -> &mut Self {
        let code = u64::from(value) + 1;
        self.zeros(code.ilog2()).u(code.ilog2() + 1, code)
    }

    pub fn ues(&mut self, values: &[u32]) -> &mut Self {
        values.iter().fold(self, |nal, &value| nal.ue(value))
    }

    pub fn se(&mut self, value: i32) -> &mut Self {
        self.ue(2 * value.unsigned_abs() - u32::from(value > 0))
    }

    pub fn align(&mut self) -> &mut Self {
        self.len = self.bytes.len() * 8;
        self
    }

    /// Appends an SEI message whose payload `fill` writes.
    pub fn message(&mut self, kind: u8, fill: impl FnOnce(&mut Nal)) -> &mut Self {
        let mut payload = Nal::default();
        fill(&mut payload);
        if !payload.len.is_multiple_of(8) {
            payload.flag(true);
        }
        self.bytes.push(kind);
        self.bytes.extend(std::iter::repeat_n(0xff, payload.bytes.len() / 255));
        self.bytes.push((payload.bytes.len() % 255) as u8);
        self.bytes.extend(payload.bytes);
        self.align()
    }

    /// Appends the unit to a byte stream, with trailing bits and the shortest start code allowed.
    pub fn put(&mut self, out: &mut Vec<u8>) {
        if self.len > 0 {
            self.flag(true);
        }
        if out.is_empty() || self.is_parameter_set {
            out.push(0);
        }
        out.extend([0, 0, 1]);
        out.extend(&self.header);
        for &byte in &self.bytes {
            if byte <= 3 && out.ends_with(&[0, 0]) {
                out.push(3);
            }
            out.push(byte);
        }
    }
}
