// SPDX-License-Identifier: MPL-2.0

//! Copies the bits of a parameter set around the parts that change.

use crate::rewrite::bits::Writer;
use crate::syntax::{BitReader, Error, Layout, Mark};

pub(super) type Result<T> = std::result::Result<T, Error>;

const NAME: &str = "a parameter set";

pub(super) struct Splice<'a> {
    old: BitReader<'a>,
    layout: Layout,
    /// The stop bit and the zeros after it.
    trailing: usize,
    pub new: Writer,
}

impl<'a> Splice<'a> {
    pub fn new(rbsp: &'a [u8], layout: Layout) -> Self {
        let trailing = rbsp.last().map_or(0, |last| last.trailing_zeros() as usize + 1);
        Self { old: BitReader::plain(rbsp), layout, trailing, new: Writer::default() }
    }

    pub fn has(&self, mark: Mark) -> bool {
        self.layout.bits_after(mark).is_some()
    }

    fn distance(&self, mark: Mark) -> Result<usize> {
        self.layout
            .bits_after(mark)
            .and_then(|after| self.old.bits_left().checked_sub(after))
            .ok_or(Error::Truncated(NAME))
    }

    /// Reads without copying.
    pub fn take(&mut self, bits: u32) -> Result<u32> {
        self.old.u(bits, NAME)
    }

    pub fn take_ue(&mut self) -> Result<u32> {
        self.old.ue(NAME)
    }

    pub fn skip_to(&mut self, mark: Mark) -> Result<()> {
        self.old.skip(self.distance(mark)? as u64, NAME)
    }

    /// Returns the last 32 of them.
    pub fn copy(&mut self, mut bits: usize) -> Result<u32> {
        let mut value = 0;
        while bits > 0 {
            let step = bits.min(32) as u32;
            value = self.take(step)?;
            self.new.u(step, value);
            bits -= step as usize;
        }
        Ok(value)
    }

    pub fn copy_ue(&mut self, count: usize) -> Result<()> {
        (0..count).try_for_each(|_| self.take_ue().map(|value| _ = self.new.ue(value)))
    }

    pub fn copy_to(&mut self, mark: Mark) -> Result<()> {
        self.copy(self.distance(mark)?).map(drop)
    }

    /// Copies a ue(v) that sets a limit, or writes that there is none.
    pub fn copy_limit(&mut self, is_dropped: bool) -> Result<()> {
        self.take_ue().map(|limit| _ = self.new.ue(if is_dropped { 0 } else { limit }))
    }

    /// Copies the last flag of a set with whatever extension it announces, which may be `aligned`.
    pub fn copy_extension(&mut self, is_aligned: bool) -> Result<()> {
        if self.old.bits_left() <= self.trailing {
            self.new.flag(false);
        } else if self.copy(1)? == 1 {
            if is_aligned && self.old.bits_left() > 8 {
                self.old.align();
                self.new.align(true);
            }
            self.copy(self.old.bits_left().saturating_sub(self.trailing))?;
        }
        Ok(())
    }
}
