// SPDX-License-Identifier: MPL-2.0

//! Writes an MP4, QuickTime or Matroska file again round the new samples of one track.

mod layout;
mod matroska;
mod mp4;

use std::fs::File;
use std::ops::Range;

use crate::cli::failure::Failure;
use crate::cli::source::Movie;
use layout::{Layout, Replacement, Splice};

/// What a trial has made of a track.
#[derive(Clone, Default, PartialEq)]
pub struct NewTrack {
    pub samples: Vec<NewSample>,
    /// Each decoder configuration record, as it was and as it is to be.
    pub records: Vec<[Vec<u8>; 2]>,
}

#[derive(Clone, Copy, Default, PartialEq)]
pub struct NewSample {
    pub size: u32,
    /// Whether it is to be a sync sample, if it is none yet.
    pub is_sync: bool,
}

impl NewTrack {
    fn record(&self, old: &[u8]) -> Option<Vec<u8>> {
        self.records.iter().find(|[own, _]| own == old).map(|[_, new]| new.clone())
    }
}

/// The structure of a file, as far as it concerns one video track.
trait Structure {
    /// Where that track's samples lie, in decoding order.
    fn samples(&self) -> &[Range<u64>];

    /// Whether they may hold filler data.
    fn allows_filler(&self) -> bool;

    /// All that changes but for those samples.
    fn splices(&self, track: &NewTrack, layout: &Layout) -> Result<Vec<Splice>, Failure>;

    /// Writes what depends on the samples' bytes.
    fn finish(&self, _output: &File, _layout: &Layout) -> Result<(), Failure> {
        Ok(())
    }

    /// A hash of what the other tracks hold.
    fn others(&self, file: &File) -> Result<u64, Failure>;
}

pub struct MovieFile {
    file: File,
    kind: Movie,
    track: u64,
    structure: Box<dyn Structure>,
    layout: Layout,
}

impl MovieFile {
    /// Refuses what cannot be kept.
    pub fn open(file: File, kind: Movie, track: u64) -> Result<Self, Failure> {
        let structure: Box<dyn Structure> = match kind {
            Movie::Matroska => Box::new(matroska::Matroska::read(&file, track)?),
            _ => Box::new(mp4::Mp4::read(&file, track)?),
        };
        Ok(Self { file, kind, track, structure, layout: Layout::default() })
    }

    pub fn allows_filler(&self) -> bool {
        self.structure.allows_filler()
    }

    /// Writes all but the samples, and returns where those go.
    pub fn write(
        &mut self,
        track: &NewTrack,
        output: &File,
        poll: impl Fn(f64) -> Result<(), Failure>,
    ) -> Result<Vec<u64>, Failure> {
        let old = self.structure.samples();
        if old.len() != track.samples.len() {
            return Err(Failure::other(format!(
                "{} of its {} samples came through",
                track.samples.len(),
                old.len()
            )));
        }
        self.layout = Layout::settle(|layout| {
            let samples = old
                .iter()
                .zip(&track.samples)
                .map(|(old, new)| Splice { old: old.clone(), new: Replacement::Sample(new.size) });
            Ok(self.structure.splices(track, layout)?.into_iter().chain(samples).collect())
        })?;
        self.layout.write(&self.file, output, poll)?;
        Ok(old.iter().map(|old| self.layout.position(old.start)).collect())
    }

    /// Call once the samples are written. Fails unless the other tracks read back as they were.
    pub fn finish(&self, output: &File) -> Result<(), Failure> {
        self.structure.finish(output, &self.layout)?;
        let copy = Self::open(output.try_clone()?, self.kind, self.track)?;
        match self.structure.others(&self.file)? == copy.structure.others(output)? {
            true => Ok(()),
            false => Err(Failure::Differs("its other tracks".to_owned())),
        }
    }
}
