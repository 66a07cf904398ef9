// SPDX-License-Identifier: MPL-2.0

//! Where a track's samples lie, and their times: by its sample table, or by a fragment's runs.

use std::iter::repeat_n;

use mp4_atom::{Co64, Ctts, Stco, Stsc, Stsz, StszSamples, Stts, Tfhd, Trex, Trun};

use super::boxes::{all, decode, optional, required};
use crate::cli::failure::Failure;

/// Times are in the track's units.
#[derive(Clone, Copy)]
pub struct Sample {
    pub position: u64,
    pub size: u32,
    pub duration: u32,
    pub composition_offset: i32,
    /// Counts the sample entries from 1.
    pub description: u32,
}

/// Samples in decoding order, made as they are asked for.
pub struct Samples {
    pub list: Box<dyn Iterator<Item = Sample>>,
    /// How many the container says that there are.
    pub count: u64,
    pub least_offset: i32,
    /// Counts of samples, each with their duration.
    pub durations: Vec<(u32, u32)>,
}

/// Repeats each value as often as its count says, and then the default for ever.
fn expand<T: Copy + Default>(runs: Vec<(u32, T)>) -> impl Iterator<Item = T> {
    runs.into_iter()
        .flat_map(|(count, value)| repeat_n(value, count as usize))
        .chain(std::iter::repeat(T::default()))
}

/// The positions of the chunks of an stbl box.
pub fn chunks(table: &[u8]) -> Result<Vec<u64>, Failure> {
    Ok(match optional::<Co64>(table)? {
        Some(wide) => wide.entries,
        None => required::<Stco>(table)?.entries.into_iter().map(u64::from).collect(),
    })
}

/// One traf box.
pub struct TrackFragment<'a> {
    pub content: &'a [u8],
    pub header: Tfhd,
    pub defaults: Trex,
    /// The position that its offsets count from.
    pub base: u64,
    pub samples: Samples,
}

/// From the content of a moof box that begins at `start`.
pub fn of_movie_fragment<'a>(
    moof: &'a [u8],
    start: u64,
    defaults: &[Trex],
) -> Result<Vec<TrackFragment<'a>>, Failure> {
    let mut end = start;
    let fragment = |content| {
        let header = required::<Tfhd>(content)?;
        let base = header.base_data_offset.unwrap_or(if header.default_base_is_moof {
            start
        } else {
            end
        });
        let defaults = defaults
            .iter()
            .find(|defaults| defaults.track_id == header.track_id)
            .cloned()
            .unwrap_or_default();
        let samples;
        (samples, end) = of_fragment(content, &header, &defaults, base)?;
        Ok(TrackFragment { content, header, defaults, base, samples })
    };
    all(moof, b"traf").map(fragment).collect()
}

/// From an stbl box.
pub fn of_table(table: &[u8]) -> Result<Samples, Failure> {
    let (count, sizes) = match required::<Stsz>(table)?.samples {
        StszSamples::Identical { count, size } => (count.into(), vec![(count, size)]),
        StszSamples::Different { sizes } => {
            (sizes.len() as u64, sizes.into_iter().map(|size| (1, size)).collect())
        }
    };
    let chunks = chunks(table)?;
    let runs = required::<Stsc>(table)?.entries;
    let durations: Vec<_> = required::<Stts>(table)?
        .entries
        .iter()
        .map(|run| (run.sample_count, run.sample_delta))
        .collect();
    // QuickTime writes negative offsets into a box of version 0.
    let offsets = optional::<Ctts>(table)?.into_iter().flat_map(|ctts| ctts.entries);
    let offsets: Vec<_> = offsets.map(|run| (run.sample_count, run.sample_offset as i32)).collect();
    let least_offset = offsets.iter().map(|&(_, offset)| offset).min().unwrap_or(0);

    // For each sample: its chunk's position if it is the first there, and its sample entry.
    let places = (1..).zip(chunks).flat_map(move |(number, position)| {
        let run = runs[..runs.partition_point(|run| run.first_chunk <= number)].last();
        let (count, description) =
            run.map_or((0, 0), |run| (run.samples_per_chunk, run.sample_description_index));
        (0..count).map(move |index| ((index == 0).then_some(position), description))
    });
    let mut end = 0;
    let facts = expand(sizes).zip(expand(durations.clone())).zip(expand(offsets));
    let list = places.zip(facts).take(count as usize).map(
        move |((start, description), ((size, duration), composition_offset))| {
            let position = start.unwrap_or(end);
            end = position.saturating_add(size.into());
            Sample { position, size, duration, composition_offset, description }
        },
    );
    Ok(Samples { list: Box::new(list), count, least_offset, durations })
}

/// From a traf box whose offsets count from `base`. Also returns where its data ends.
fn of_fragment(
    fragment: &[u8],
    header: &Tfhd,
    defaults: &Trex,
    base: u64,
) -> Result<(Samples, u64), Failure> {
    let description =
        header.sample_description_index.unwrap_or(defaults.default_sample_description_index);
    let size = header.default_sample_size.unwrap_or(defaults.default_sample_size);
    let duration = header.default_sample_duration.unwrap_or(defaults.default_sample_duration);
    let (mut runs, mut end, mut durations, mut least_offset) = (Vec::new(), base, Vec::new(), 0);
    for run in all(fragment, b"trun").map(decode::<Trun>) {
        let Trun { data_offset, samples } = run?;
        let start = data_offset.map_or(end, |offset| base.saturating_add_signed(offset.into()));
        // Each is a count of samples that are alike, with their size, duration and offset.
        let alike: Vec<_> = match samples {
            mp4_atom::TrunSamples::Inherited { count, .. } => vec![(count, size, duration, 0)],
            explicit => explicit
                .iter()
                .map(|one| {
                    (
                        1,
                        one.size.unwrap_or(size),
                        one.duration.unwrap_or(duration),
                        one.cts.unwrap_or(0) as i32,
                    )
                })
                .collect(),
        };
        end = start;
        for (count, size, duration, composition_offset) in alike {
            runs.push((
                count,
                Sample { position: end, size, duration, composition_offset, description },
            ));
            end = end.saturating_add(u64::from(count) * u64::from(size));
            durations.push((count, duration));
            least_offset = least_offset.min(composition_offset);
        }
    }
    let count = runs.iter().map(|&(count, _)| u64::from(count)).sum();
    let list = runs.into_iter().flat_map(|(count, first)| {
        (0..u64::from(count)).map(move |index| Sample {
            position: first.position.saturating_add(index * u64::from(first.size)),
            ..first
        })
    });
    Ok((Samples { list: Box::new(list), count, least_offset, durations }, end))
}

impl Samples {
    /// The mean of the durations that are near the commonest, which leaves out pauses and rounding.
    pub fn usual_duration(&self) -> Option<f64> {
        let mut counts = std::collections::BTreeMap::<u32, u64>::new();
        for &(count, duration) in &self.durations {
            *counts.entry(duration).or_default() += u64::from(count);
        }
        let (&commonest, _) = counts.iter().max_by_key(|&(_, count)| count)?;
        let near =
            counts.range(commonest - commonest / 4..=commonest.saturating_add(commonest / 4));
        let (count, sum) = near.fold((0.0, 0.0), |(all, sum), (&duration, &count)| {
            (all + count as f64, sum + count as f64 * f64::from(duration))
        });
        Some(sum / count)
    }
}
