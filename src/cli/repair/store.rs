// SPDX-License-Identifier: MPL-2.0

//! Where a writer puts the access units.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{BufWriter, Write};
use std::os::unix::fs::FileExt;

use super::movie::{NewSample, NewTrack};
use crate::cli::failure::Failure;
use crate::rewrite::Edit;
use crate::transport::Replacer;

/// Gathers access units into the samples in which their first slices came.
#[derive(Default)]
pub struct Samples {
    pub track: NewTrack,
    marks_sync: bool,
    /// Where the samples end that the edits have not got past, and how far those have got.
    ends: VecDeque<u64>,
    received: u64,
    edited: u64,
    /// With the position of each sample. Absent on trial.
    file: Option<(File, Vec<u64>)>,
}

pub enum Store {
    /// A byte stream, unless it is on trial.
    Stream(Option<BufWriter<File>>),
    Samples(Samples),
    Multiplex(Box<Replacer>, File),
}

impl Samples {
    pub fn new(marks_sync: bool, file: Option<(File, Vec<u64>)>) -> Self {
        Self { marks_sync, file, ..Self::default() }
    }

    pub fn receive(&mut self, len: usize) {
        self.received += len as u64;
        self.ends.push_back(self.received);
        self.track.samples.push(NewSample::default());
    }

    fn write(&mut self, edit: &Edit, len: usize, bytes: &[u8]) -> Result<(), Failure> {
        while self.ends.len() > 1 && self.ends[0] <= self.edited + edit.first_slice as u64 {
            self.ends.pop_front();
        }
        self.edited += edit.cut.len as u64;
        let index = self.track.samples.len() - self.ends.len();
        let sample = self.track.samples.get_mut(index).ok_or(Failure::Stopped)?;
        if let Some((file, position)) =
            self.file.as_ref().and_then(|(file, positions)| Some((file, positions.get(index)?)))
        {
            file.write_all_at(bytes, position + u64::from(sample.size))
                .map_err(Failure::unwritable)?;
        }
        sample.is_sync |= self.marks_sync && edit.is_sync && sample.size == 0;
        sample.size = u32::try_from(len)
            .ok()
            .and_then(|len| sample.size.checked_add(len))
            .ok_or(Failure::Oversized)?;
        Ok(())
    }
}

impl Store {
    pub fn is_trial(&self) -> bool {
        matches!(self, Self::Stream(None) | Self::Samples(Samples { file: None, .. }))
    }

    /// `bytes` are the `len` that the edit gives, and are empty on trial.
    pub fn write(&mut self, edit: &Edit, len: usize, bytes: &[u8]) -> Result<(), Failure> {
        match self {
            Self::Stream(file) => file
                .as_mut()
                .map_or(Ok(()), |file| file.write_all(bytes))
                .map_err(Failure::unwritable),
            Self::Samples(samples) => samples.write(edit, len, bytes),
            Self::Multiplex(replacer, file) => {
                replacer.replace(edit.cut.len, bytes, edit.is_sync);
                file.write_all(&replacer.take_output()).map_err(Failure::unwritable)
            }
        }
    }

    /// Returns the track, if it has samples.
    pub fn finish(self) -> Result<NewTrack, Failure> {
        let written = match self {
            Self::Stream(file) => file.map_or(Ok(()), |mut file| file.flush()),
            Self::Samples(samples) => return Ok(samples.track),
            Self::Multiplex(mut replacer, mut file) => {
                replacer.finish();
                file.write_all(&replacer.take_output())
            }
        };
        written.map(|()| NewTrack::default()).map_err(Failure::unwritable)
    }
}
