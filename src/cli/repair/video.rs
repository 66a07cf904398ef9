// SPDX-License-Identifier: MPL-2.0

//! Repairs one video: rewrites it on trial until the result conforms, writes that, and checks the file.

use std::fs::File;
use std::io::BufWriter;
use std::path::Path;

use super::content::Original;
use super::movie::MovieFile;
use super::pass::{Context, Verifier};
use super::settings::{self, WriterSettings};
use super::store::{Samples, Store};
use super::writer::{Writer, Written};
use super::{changes, options};
use crate::cli::check::Checker;
use crate::cli::failure::Failure;
use crate::cli::input::{Input, Location};
use crate::cli::job::Progress;
use crate::cli::record::Record;
use crate::cli::source::Movie;
use crate::hrd::ModelConfig;
use crate::transport::{Replacer, Selection};

/// Each mends at least one thing, and there are not many.
const MAX_TRIALS: usize = 16;

const NO_FILLER: &str = "--cbr needs filler data, which ISO/IEC 14496-15 does not allow in an avc1 or hvc1 track; \
    leave --cbr out, or write an elementary stream";

/// What a repair has changed, and on how many pictures.
#[derive(Default)]
pub struct Changes {
    pub rows: Vec<changes::Row>,
    pub pictures: u64,
}

pub struct VideoRepair<'a> {
    pub context: &'a Context,
    pub input: &'a Input,
    /// What the survey has found.
    pub before: &'a Record,
    pub settings: WriterSettings,
}

impl<'a> VideoRepair<'a> {
    pub fn new(
        context: &'a Context,
        input: &'a Input,
        before: &'a Record,
    ) -> Result<Self, Failure> {
        if let Some(reason) = before.obstacle() {
            return Err(Failure::Other(reason));
        }
        Ok(Self {
            context,
            input,
            before,
            settings: WriterSettings::new(&context.job.args.model, before)?,
        })
    }

    fn write(&self, what: &str, store: Store) -> Result<Written, Failure> {
        self.context
            .read(what, self.input, Writer::new(self.settings.config(), self.before, store)?)?
            .finish()
    }

    /// Returns the trial that has conformed.
    fn find_settings(&mut self, store: impl Fn() -> Store) -> Result<Written, Failure> {
        let mut trials = 0;
        loop {
            let trial = self.write("trying", store())?;
            trials += 1;
            match self.settings.mend(&trial.record).map_err(Failure::Unrepairable)? {
                false => return Ok(trial),
                true if trials == MAX_TRIALS => {
                    return Err(Failure::Unrepairable(settings::uncured(&trial.record)));
                }
                true => {}
            }
        }
    }

    /// `form` is the input's container, or nothing for an elementary stream.
    pub fn run(
        mut self,
        form: Option<Movie>,
        (output, path): (&File, &Path),
    ) -> Result<Changes, Failure> {
        let original = match form {
            None | Some(Movie::Transport) => {
                self.find_settings(|| Store::Stream(None))?;
                let listing = form
                    .and(self.before.transport.as_ref())
                    .and_then(|transport| transport.stream.listings.last());
                let store = match listing {
                    Some(&listing) => {
                        Store::Multiplex(Replacer::new(listing).into(), output.try_clone()?)
                    }
                    None => {
                        Store::Stream(Some(BufWriter::with_capacity(1 << 18, output.try_clone()?)))
                    }
                };
                self.write("writing", store)?.original
            }
            Some(kind) => self.write_movie(kind, output)?,
        };
        let after = self.verify(path, original, form.is_some())?;
        Ok(Changes {
            rows: changes::rows(self.before, &after, &self.settings.config()),
            pictures: after.stats.counts.coverage.tested(),
        })
    }

    fn write_movie(&mut self, kind: Movie, output: &File) -> Result<Original, Failure> {
        let (Location::File(path), job) = (&self.input.location, &self.context.job) else {
            return Err(Failure::other(super::pass::NOT_A_FILE));
        };
        let mut movie =
            MovieFile::open(File::open(path)?, kind, self.before.name.track.unwrap_or(0))?;
        if job.args.model.supplied().cbr == Some(true) && !movie.allows_filler() {
            return Err(Failure::other(NO_FILLER));
        }
        self.settings.leave_out_filler();
        let samples = |file| Store::Samples(Samples::new(job.args.add_recovery_points, file));
        let (track, progress) =
            (self.find_settings(|| samples(None))?.track, Progress::new("copying"));
        let positions = movie.write(&track, output, |share| {
            progress.show(job, Some(share));
            job.go_on()
        })?;
        drop(progress);
        let written = self.write("writing", samples(Some((output.try_clone()?, positions))))?;
        if written.track != track {
            return Err(Failure::other("it has changed while it was read"));
        }
        movie.finish(output).map(|()| written.original)
    }

    /// Checks the written video by plain Annex C from every start, and that it has all of the original.
    fn verify(
        &self,
        path: &Path,
        original: Original,
        has_container: bool,
    ) -> Result<Record, Failure> {
        let (delivery, name) = (self.context.job.args.model.delivery_limits(), &self.before.name);
        let model = ModelConfig {
            every_start: true,
            is_own_output: true,
            report_timing: true,
            delivery,
            ..ModelConfig::default()
        };
        let (written, own) = (Input::of_file(path), has_container.then_some(name));
        let selection =
            Selection { pid: own.and_then(|name| Some(name.stream?.pid)), ..Selection::default() };
        let listings =
            self.before.transport.as_ref().map_or(&[][..], |transport| &transport.stream.listings);
        let verifier = Verifier::new(
            Checker::new(&written, options(model, selection).into()),
            original,
            own.and_then(|name| name.track),
            listings,
        );
        let after = self.context.read("verifying", &written, verifier)?.finish()?;
        if after.failures().next().is_some() || after.gap().is_some() {
            return Err(Failure::Unrepairable(settings::uncured(&after)));
        }
        let [had, has] = [self.before, &after].map(|record| record.stats.access_units);
        match after.complaint() {
            _ if has < had => {
                Err(Failure::other(format!("{has} of its {had} pictures came through")))
            }
            Some(problem) => Err(Failure::Unrepairable(problem)),
            None => Ok(after),
        }
    }
}
