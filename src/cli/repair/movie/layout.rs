// SPDX-License-Identifier: MPL-2.0

//! A new file as the old one with some ranges replaced. All else is copied, known or not.

use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::FileExt;

use crate::cli::failure::Failure;

const BLOCK_BYTES: u64 = 256 << 10;
static ZEROS: [u8; BLOCK_BYTES as usize] = [0; BLOCK_BYTES as usize];
/// Offsets that grow can widen the tables that hold them, and so move what they point at.
const MAX_ROUNDS: usize = 16;
/// As for reading.
const LARGEST_TABLE: u64 = 512 << 20;

#[derive(PartialEq)]
pub enum Replacement {
    Bytes(Vec<u8>),
    /// Room for a sample of this size.
    Sample(u32),
}

#[derive(PartialEq)]
pub struct Splice {
    pub old: Range<u64>,
    pub new: Replacement,
}

#[derive(Default, PartialEq)]
pub struct Layout {
    /// In order, each with where it ends in the new file.
    splices: Vec<(Splice, u64)>,
}

pub fn read_at(file: &File, range: Range<u64>) -> Result<Vec<u8>, Failure> {
    let len = range
        .end
        .checked_sub(range.start)
        .filter(|&len| len <= LARGEST_TABLE)
        .ok_or(Failure::Oversized)?;
    let mut bytes = vec![0; len as usize];
    file.read_exact_at(&mut bytes, range.start)?;
    Ok(bytes)
}

/// Calls `visit` with a range of a file, in pieces.
pub fn for_each_block(
    file: &File,
    range: Range<u64>,
    mut visit: impl FnMut(u64, &[u8]) -> Result<(), Failure>,
) -> Result<(), Failure> {
    range.clone().step_by(BLOCK_BYTES as usize).try_for_each(|start| {
        visit(start, &read_at(file, start..range.end.min(start + BLOCK_BYTES))?)
    })
}

impl Layout {
    fn new(mut splices: Vec<Splice>) -> Result<Self, Failure> {
        splices.sort_by_key(|splice| (splice.old.start, splice.old.end));
        let (mut old_end, mut new_end) = (0, 0);
        let place = |splice: Splice| {
            let gap = splice.old.start.checked_sub(std::mem::replace(&mut old_end, splice.old.end));
            new_end += gap.ok_or(Failure::CannotKeep("samples that share their bytes"))?
                + match &splice.new {
                    Replacement::Bytes(bytes) => bytes.len() as u64,
                    Replacement::Sample(size) => u64::from(*size),
                };
            Ok((splice, new_end))
        };
        Ok(Self { splices: splices.into_iter().map(place).collect::<Result<_, Failure>>()? })
    }

    /// `plan` gives the splices, with the offsets that a layout has.
    pub fn settle(plan: impl Fn(&Self) -> Result<Vec<Splice>, Failure>) -> Result<Self, Failure> {
        let mut layout = Self::default();
        for _ in 0..MAX_ROUNDS {
            let next = Self::new(plan(&layout)?)?;
            if next == layout {
                return Ok(layout);
            }
            layout = next;
        }
        Err(Failure::other("its offsets do not settle"))
    }

    /// Where something lies in the new file.
    pub fn position(&self, old: u64) -> u64 {
        let before =
            &self.splices[..self.splices.partition_point(|(splice, _)| splice.old.end <= old)];
        before.last().map_or(old, |(splice, end)| end.saturating_add(old - splice.old.end))
    }

    pub fn len(&self, old: Range<u64>) -> u64 {
        self.position(old.end).saturating_sub(self.position(old.start))
    }

    /// Writes all but the samples. `poll` is given the share that is done.
    pub fn write(
        &self,
        input: &File,
        output: &File,
        poll: impl Fn(f64) -> Result<(), Failure>,
    ) -> Result<(), Failure> {
        let (len, mut copied) = (input.metadata()?.len(), 0);
        let write = |bytes: &[u8], position| {
            output.write_all_at(bytes, position).map_err(Failure::unwritable)
        };
        // Zeros are left as a hole, as they may have been.
        output.set_len(self.position(len)).map_err(Failure::unwritable)?;
        let copy = |range: Range<u64>| {
            for_each_block(input, range, |start, block| {
                poll(start as f64 / len as f64)?;
                if block == &ZEROS[..block.len()] {
                    Ok(())
                } else {
                    write(block, self.position(start))
                }
            })
        };
        for (splice, end) in &self.splices {
            copy(std::mem::replace(&mut copied, splice.old.end)..splice.old.start)?;
            if let Replacement::Bytes(bytes) = &splice.new {
                write(bytes, end - bytes.len() as u64)?;
            }
        }
        copy(copied..len)
    }
}
