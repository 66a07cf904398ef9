// SPDX-License-Identifier: MPL-2.0

//! Repairs a transport stream: rewrites the videos that need it, and schedules all packets anew.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{BufWriter, Write};

use super::pass::{Consumer, Context, Survey};
use super::video::{Changes, VideoRepair};
use super::{Repaired, options, survey};
use crate::cli::check::{CheckOptions, Checker};
use crate::cli::failure::Failure;
use crate::cli::input::Input;
use crate::cli::output::names;
use crate::cli::record::{Episode, Record};
use crate::cli::source::{Event, Movie, Variant};
use crate::cli::units::exact_rate;
use crate::hrd::{ModelConfig, Report};
use crate::report::Rule;
use crate::transport::{
    Message, PacketScheduler, PayloadHashes, Program, SchedulerConfig, SchedulerStats, Selection,
};

/// Each time that packets are late, the rate that is to blame rises by a fifth.
const MAX_ATTEMPTS: usize = 5;

/// One pass of the scheduler.
struct Scheduling {
    scheduler: PacketScheduler,
    /// Absent if it only measures.
    file: Option<BufWriter<File>>,
    /// Of what has come, and of what has gone.
    hashes: [PayloadHashes; 2],
    /// The PID of the first packet that was late.
    late: Option<u16>,
}

impl Scheduling {
    fn run(
        context: &Context,
        input: &Input,
        bit_rate: u64,
        file: Option<File>,
    ) -> Result<Self, Failure> {
        let (what, scheduler) = (
            if file.is_some() { "scheduling" } else { "measuring" },
            PacketScheduler::new(SchedulerConfig {
                bit_rate: Some(bit_rate),
                ..SchedulerConfig::DEFAULT
            }),
        );
        let file = file.map(|file| BufWriter::with_capacity(1 << 18, file));
        let mut pass = context.read(
            what,
            input,
            Self { scheduler, file, hashes: Default::default(), late: None },
        )?;
        pass.scheduler.finish();
        pass.send()?;
        pass.hashes.iter_mut().for_each(|hashes| hashes.push(&[], true));
        pass.file.as_mut().map_or(Ok(()), Write::flush).map_err(Failure::unwritable)?;
        Ok(pass)
    }

    fn send(&mut self) -> Result<(), Failure> {
        while let Some(datagram) = self.scheduler.next_datagram(None) {
            if let Some(file) = &mut self.file {
                file.write_all(&datagram.bytes).map_err(Failure::unwritable)?;
                self.hashes[1].push(&datagram.bytes, false);
            }
        }
        let is_late =
            |(_, message): &(_, Message)| matches!(message.report(), Some(Report::Began(_)));
        self.late = self.late.or(self
            .scheduler
            .take_messages()
            .into_iter()
            .find(is_late)
            .map(|(id, _)| id.pid));
        Ok(())
    }
}

impl Consumer for Scheduling {
    fn take(&mut self, _: Option<&Variant>, event: Event) -> Result<(), Failure> {
        let Event::Transport { data, .. } = event else { return Ok(()) };
        self.scheduler.push(data, None);
        if self.file.is_some() {
            self.hashes[0].push(data, false);
        }
        self.send()
    }
}

fn needs_rewriting(video: &Record, context: &Context) -> bool {
    let (args, has_no_delimiter) =
        (&context.job.args, video.faults().any(|fault| fault.rule() == Rule::MissingDelimiter));
    let is_given =
        args.model.supplied() != Default::default() || args.model.named_level().is_some();
    video.stats.format.is_some()
        && (is_given
            || has_no_delimiter
            || video.failures().next().is_some()
            || video.gap().is_some()
            || !video.stats.unmarked_recovery_points.is_empty())
}

/// `raised` has the PIDs whose signalled rates are too low for their packets, each with a higher one.
fn rewrite(
    context: &Context,
    input: &Input,
    videos: &[Record],
    raised: &BTreeMap<u16, u64>,
) -> Result<Option<Repaired>, Failure> {
    let mut repaired = None::<Repaired>;
    for video in videos {
        for listing in video.transport.iter().flat_map(|transport| &transport.stream.listings) {
            if !needs_rewriting(video, context) && !raised.contains_key(&listing.pid) {
                continue;
            }
            // A video that moves to another PID is taken a PID at a time.
            let own = survey(
                input,
                Selection {
                    program: Some(listing.program),
                    pid: Some(listing.pid),
                    is_first_only: true,
                },
                context,
            )?
            .swap_remove(0);
            let (latest, file) = (
                repaired.as_ref().map_or_else(|| input.clone(), Repaired::as_input),
                context.begin()?,
            );
            let mut repair = VideoRepair::new(context, &latest, &own)?;
            if let Some(&rate) = raised.get(&listing.pid) {
                repair.settings.raise_rate(rate);
            }
            let changes = repair.run(Some(Movie::Transport), (file.as_file(), file.path()))?;
            repaired = Some(Repaired::after(repaired, file, changes));
        }
    }
    Ok(repaired)
}

/// Checks every program, with its audio.
fn verify(context: &Context, written: &Input) -> Result<Vec<Record>, Failure> {
    let plain =
        options(ModelConfig { resync: true, ..ModelConfig::default() }, Selection::default());
    let options = CheckOptions {
        counts_transport: Some(true),
        counts_audio: true,
        ignored: context.job.args.ignore.clone(),
        ..plain
    };
    let Survey(mut checker) =
        context.read("verifying", written, Survey(Checker::new(written, options.into())))?;
    checker.finish(&mut |_, _| {})?;
    let records = checker.records();
    let left = records.iter().flat_map(Record::failures).map(Episode::rule).next();
    match left {
        Some(rule) => Err(Failure::Unrepairable(format!(
            "scheduling does not cure {}; to write it all the same, add --ignore {}",
            rule.name(),
            rule.id()
        ))),
        None => Ok(records),
    }
}

/// Nothing unless the PID has a video.
fn signalled_rate(context: &Context, input: &Input, pid: u16) -> Option<u64> {
    let records =
        survey(input, Selection { pid: Some(pid), ..Selection::default() }, context).ok()?;
    records
        .first()
        .and_then(|video| video.transport.as_ref()?.stream.tstd.sizes)
        .map(|sizes| sizes.schedule.map_or(sizes.mb_rate, |(_, schedule)| schedule.bit_rate))
}

pub fn repair(context: &Context, input: &Input, videos: &[Record]) -> Result<Repaired, Failure> {
    let (args, mut raised, mut least) = (&context.job.args, BTreeMap::new(), 0);
    let average = videos.iter().map(|video| video.stats.average_bit_rate).sum();
    for _ in 0..MAX_ATTEMPTS {
        let rewritten = rewrite(context, input, videos, &raised)?;
        let (source, file) = (
            rewritten.as_ref().map_or_else(|| input.clone(), Repaired::as_input),
            context.begin()?,
        );
        let needed = |stats: SchedulerStats| stats.needed_bit_rate.max(least);
        let rate = match args.muxrate {
            Some(rate) => rate,
            None => needed(Scheduling::run(context, &source, average, None)?.scheduler.stats()),
        };
        let pass = Scheduling::run(context, &source, rate, Some(file.as_file().try_clone()?))?;
        let Some(late) = pass.late else {
            let after = verify(context, &Input::of_file(file.path()))?;
            let programs = after
                .iter()
                .flat_map(|record| &record.transport)
                .flat_map(|transport| &transport.multiplex.programs);
            let tables: Vec<_> = programs.map(Program::map_pid).collect();
            if let Some(pid) =
                pass.hashes[0].difference(&pass.hashes[1], |pid| pid == 0 || tables.contains(&pid))
            {
                return Err(Failure::Differs(format!("the packets of PID {pid:#x}")));
            }
            let mut repaired = Repaired::after(rewritten, file, Changes::default());
            let cured = names(videos.iter().flat_map(Record::broken_rules).filter(|&rule| {
                after.iter().flat_map(Record::broken_rules).all(|left| left != rule)
            }));
            repaired.rows.retain(|(what, _)| *what != "cured");
            repaired.rows.push(("multiplex", format!("{}, constant", exact_rate(rate))));
            repaired.rows.extend(cured.into_iter().map(|name| ("cured", name)));
            return Ok(repaired);
        };
        let needed = needed(pass.scheduler.stats());
        match signalled_rate(context, &source, late) {
            _ if needed > rate => {
                return Err(Failure::Unrepairable(format!(
                    "{} cannot carry it; --muxrate {needed} would",
                    exact_rate(rate)
                )));
            }
            Some(own) if args.model.supplied().bit_rate.is_none() => {
                _ = raised.insert(late, own + own / 5)
            }
            _ => least = rate + rate / 5,
        }
    }
    Err(Failure::Unrepairable(
        "its packets cannot be sent in time; give a higher --bitrate".to_owned(),
    ))
}
