// SPDX-License-Identifier: MPL-2.0

//! Reads syntax elements, removing emulation prevention bytes only as far as it reads.

/// Why a syntax structure could not be read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Error {
    #[error("the data ends inside {0}")]
    Truncated(&'static str),
    #[error("{0} is out of range")]
    OutOfRange(&'static str),
    #[error("its {0} has not been received")]
    Absent(&'static str),
}

impl Error {
    /// The syntax element inside which the data ends. Any other error stays one.
    pub(super) fn truncation(self) -> Result<&'static str> {
        if let Self::Truncated(name) = self { Ok(name) } else { Err(self) }
    }
}

pub(super) type Result<T> = std::result::Result<T, Error>;

/// The RBSP of the part of a NAL unit that follows its header: that without emulation prevention.
pub(crate) fn unescape(mut data: &[u8]) -> smallvec::SmallVec<[u8; 64]> {
    let mut rbsp = smallvec::SmallVec::new();
    while let Some(at) = data.windows(3).position(|bytes| bytes == [0, 0, 3]) {
        rbsp.extend_from_slice(&data[..at + 2]);
        data = &data[at + 3..];
    }
    rbsp.extend_from_slice(data);
    rbsp
}

#[derive(Clone)]
pub(crate) struct BitReader<'a> {
    data: &'a [u8],
    /// The end of `data` that has not been cached.
    rest: &'a [u8],
    /// The next bits, from the top down.
    cache: u64,
    cached: u32,
    escaped: bool,
}

impl<'a> BitReader<'a> {
    /// Reads the part of a NAL unit that follows its header.
    pub fn escaped(data: &'a [u8]) -> Self {
        Self::new(data, true)
    }

    /// Reads bytes that hold no emulation prevention.
    pub fn plain(data: &'a [u8]) -> Self {
        Self::new(data, false)
    }

    fn new(data: &'a [u8], escaped: bool) -> Self {
        let mut reader = Self { data, rest: data, cache: 0, cached: 0, escaped };
        reader.refill();
        reader
    }

    fn refill(&mut self) {
        // Bytes without a 3 among them hold no emulation prevention, and are taken at once.
        const ONES: u64 = u64::MAX / 0xff;
        let has_three = |word: u64| {
            let threes = word ^ (3 * ONES);
            threes.wrapping_sub(ONES) & !threes & (ONES << 7) != 0
        };
        let word = self.rest.first_chunk().map(|&word| u64::from_be_bytes(word));
        if let Some(word) =
            word.filter(|&word| self.cached < 56 && !(self.escaped && has_three(word)))
        {
            let count = (63 - self.cached) / 8;
            self.cache |= (word & !(u64::MAX >> (8 * count))) >> self.cached;
            self.cached += 8 * count;
            self.rest = &self.rest[count as usize..];
            return;
        }
        while self.cached <= 56
            && let [byte, later @ ..] = self.rest
        {
            let before = || &self.data[..self.data.len() - self.rest.len()];
            if !(self.escaped && *byte == 3 && before().ends_with(&[0, 0])) {
                self.cache |= u64::from(*byte) << (56 - self.cached);
                self.cached += 8;
            }
            self.rest = later;
        }
    }

    /// u(n), for n up to 32.
    pub fn u(&mut self, count: u32, name: &'static str) -> Result<u32> {
        debug_assert!(count <= 32);
        if self.cached < count {
            self.refill();
            if self.cached < count {
                return Err(Error::Truncated(name));
            }
        }
        let value = (self.cache >> 32) >> (32 - count);
        self.cache <<= count;
        self.cached -= count;
        Ok(value as u32)
    }

    pub fn flag(&mut self, name: &'static str) -> Result<bool> {
        Ok(self.u(1, name)? == 1)
    }

    pub fn skip(&mut self, mut count: u64, name: &'static str) -> Result<()> {
        while count > 0 {
            let step = count.min(32);
            self.u(step as u32, name)?;
            count -= step;
        }
        Ok(())
    }

    /// ue(v).
    pub fn ue(&mut self, name: &'static str) -> Result<u32> {
        let width = 2 * self.cache.leading_zeros() + 1;
        if width > self.cached {
            return self.long_ue(name);
        }
        let code = self.cache >> (64 - width);
        (self.cache, self.cached) = (self.cache << width, self.cached - width);
        Ok((code - 1) as u32)
    }

    fn long_ue(&mut self, name: &'static str) -> Result<u32> {
        self.refill();
        let zeros = self.cache.leading_zeros();
        if zeros >= self.cached {
            return Err(Error::Truncated(name));
        }
        if zeros > 31 {
            return Err(Error::OutOfRange(name));
        }
        self.cache <<= zeros;
        self.cached -= zeros;
        Ok(self.u(zeros + 1, name)? - 1)
    }

    /// ue(v) that may not exceed `max`.
    pub fn ue_max(&mut self, max: u32, name: &'static str) -> Result<u32> {
        match self.ue(name)? {
            value if value <= max => Ok(value),
            _ => Err(Error::OutOfRange(name)),
        }
    }

    /// Passes over `count` ue(v) or se(v) values.
    pub fn skip_golomb(&mut self, count: u32, name: &'static str) -> Result<()> {
        (0..count).try_for_each(|_| self.ue(name).map(drop))
    }

    /// se(v).
    pub fn se(&mut self, name: &'static str) -> Result<i64> {
        let code = i64::from(self.ue(name)?);
        Ok(if code % 2 == 1 { (code + 1) / 2 } else { -code / 2 })
    }

    pub fn align(&mut self) {
        let spare = self.cached % 8;
        self.cache <<= spare;
        self.cached -= spare;
    }

    /// An upper bound on the bytes left.
    pub fn remaining(&self) -> usize {
        self.rest.len() + self.cached as usize / 8
    }

    /// How many bytes at the end have not been looked at.
    pub(super) fn untouched(&self) -> usize {
        self.rest.len()
    }

    /// Exact where there is no emulation prevention.
    pub fn bits_left(&self) -> usize {
        8 * self.rest.len() + self.cached as usize
    }

    /// more_rbsp_data(): whether anything but a final 1 bit and zeros is left.
    pub fn has_more(&mut self) -> bool {
        self.refill();
        self.cache << 1 != 0 || self.rest.iter().any(|&byte| byte != 0)
    }

    /// Whether correct trailing bits come next and something still follows them.
    pub fn has_stray_bytes(&mut self) -> bool {
        self.refill();
        let trailing = (self.cached + 7) % 8 + 1;
        self.u(trailing, "rbsp_trailing_bits") == Ok(1 << (trailing - 1)) && self.remaining() > 0
    }
}

/// Ceil(Log2(value)): the width of an index below `value`.
pub(super) fn index_width(value: u32) -> u32 {
    32 - value.saturating_sub(1).leading_zeros()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_the_first_exp_golomb_codes() {
        // 1, 010, 011, 00100, then 00101 as a signed value.
        let mut reader = BitReader::plain(&[0b1010_0110, 0b0100_0010, 0b1000_0000]);
        assert_eq!([0; 4].map(|_| reader.ue("x").unwrap()), [0, 1, 2, 3]);
        assert_eq!(reader.se("x"), Ok(-2));
    }

    #[test]
    fn reads_the_largest_exp_golomb_code_and_refuses_a_longer_one() {
        let largest = [0, 0, 0, 1, 0xff, 0xff, 0xff, 0xfe];
        assert_eq!(BitReader::plain(&largest).ue("x"), Ok(u32::MAX - 1));
        let longer = [0, 0, 0, 0, 0xff, 0xff, 0xff, 0xff, 0xff];
        assert_eq!(BitReader::plain(&longer).ue("x"), Err(Error::OutOfRange("x")));
    }

    #[test]
    fn removes_emulation_prevention_inside_a_32_bit_field() {
        let data = [0, 0, 3, 0, 0, 3, 3];
        let mut reader = BitReader::escaped(&data);
        assert_eq!(reader.u(32, "delay"), Ok(0));
        assert_eq!(reader.u(8, "next"), Ok(3));
        assert_eq!(reader.flag("past"), Err(Error::Truncated("past")));
    }

    #[test]
    fn emulation_prevention_is_found_at_every_position() {
        for position in 0..24 {
            let data = [&[0xff; 24][..position], &[0, 0, 3, 1], &[0xff; 12]].concat();
            let mut reader = BitReader::escaped(&data);
            (0..position).for_each(|_| assert_eq!(reader.u(8, "before"), Ok(0xff)));
            assert_eq!(reader.u(32, "around"), Ok(0x0000_01ff));
        }
    }

    #[test]
    fn fields_of_any_width_read_as_they_were_before_emulation_prevention() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..5000 {
            let rarity = random.u8(1..12);
            let byte =
                |_| if random.u8(..rarity) == 0 { random.choice([0, 0, 0, 3, 1]) } else { None };
            let plain: Vec<u8> = (0..40).map(byte).map(|byte| byte.unwrap_or(0xa5)).collect();
            let escaped = crate::rewrite::escape(&[], &plain);
            for mut reader in [BitReader::escaped(&escaped), BitReader::plain(&plain)] {
                let mut bits =
                    plain.iter().flat_map(|byte| (0..8).rev().map(move |at| byte >> at & 1));
                let mut left = 8 * plain.len() as u32;
                while left > 0 {
                    let width = random.u32(..=left.min(32));
                    let field = bits.by_ref().take(width as usize);
                    let value = field.fold(0, |value, bit| value << 1 | u32::from(bit));
                    assert_eq!(reader.u(width, "field"), Ok(value), "{escaped:?}");
                    left -= width;
                }
                assert_eq!(reader.flag("past"), Err(Error::Truncated("past")));
            }
        }
    }

    #[test]
    fn tells_trailing_bits_from_stray_bytes() {
        for (data, stray) in [(&[0x10][..], false), (&[0x10, 0x7f], true)] {
            let mut reader = BitReader::escaped(data);
            reader.skip(3, "x").unwrap();
            assert_eq!(reader.has_stray_bytes(), stray);
        }
    }
}
