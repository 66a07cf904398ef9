// SPDX-License-Identifier: MPL-2.0

//! The order of work: the engine cuts and times access units, which wait here for their plan.

use std::collections::VecDeque;
use std::sync::Arc;

use super::composer::{Composer, Decided};
use super::declaration::Declaration;
use super::framing::{self, Packaging, Part, START_CODE};
use super::planner::{Plan, Planner};
use super::proof::Proof;
use super::sets::Active;
use super::{Config, Failure};
use crate::engine::{
    Cargo, Carriage, Cut, Detail, Engine, EngineConfig, Message, Packet, Released, Stats, Times,
};
use crate::hrd::{Fault, Format, ModelConfig, Report, Rule};
use crate::queue::Queue;
use crate::syntax::{Codec, Located, Picture};
use crate::timeline::{Link, MILLISECOND, Segment, Stamper, bounded};

/// Past this many, what waits is written with what is known.
const MAX_WAITING: usize = 4096;

/// What to make of the next bytes that have come.
pub(crate) struct Edit {
    pub cut: Cut,
    pub parts: Vec<Part>,
    pub times: Option<Times>,
    pub au: u64,
}

pub(crate) enum Rewritten<T> {
    Item(T),
    /// What announced a format, with its new record if it had one.
    Format(T, Option<Vec<u8>>),
    AccessUnit(Edit),
}

/// How the units come and leave.
#[derive(Clone, Copy)]
struct Framing {
    codec: Codec,
    input: Packaging,
    output: Packaging,
}

struct AccessUnit {
    edit: Edit,
    start: u64,
    units: Vec<Located>,
    picture: Option<(Picture, Arc<Format>)>,
}

enum Waiting<T> {
    Item(T),
    Segment(Segment),
    Format(T, Framing, Option<Vec<u8>>),
    AccessUnit(Box<AccessUnit>),
}

/// `T` is anything that has to stay in order with the bytes.
pub(crate) struct Rewriter<T> {
    config: Config,
    engine: Engine<Waiting<T>>,
    /// Of what comes, and of what is written.
    input: Packaging,
    framing: Framing,
    /// Bytes that have come, and that have been cut.
    received: u64,
    cut: u64,
    /// Where the units lay that came behind a length, and what that said.
    lengths: Queue<(u64, u64)>,
    waiting: VecDeque<Waiting<T>>,
    /// Whether all that waits is to go once the engine has given everything, and whether that is now.
    is_draining: bool,
    is_urgent: bool,
    planner: Planner,
    declared: Option<(Arc<Format>, Declaration)>,
    /// The declaration of the last buffering period.
    in_force: Option<Declaration>,
    /// Whether upstream has given a time, and what is added to the HRD's where they replace its.
    has_times: bool,
    offset: Option<i64>,
    composer: Composer,
    proof: Proof,
}

impl<T> Rewriter<T> {
    pub fn new(config: Config) -> Self {
        let model = ModelConfig { resync: true, ..ModelConfig::default() };
        Self {
            config,
            engine: Engine::new(EngineConfig {
                model,
                tolerance: 2 * MILLISECOND,
                detail: Detail::Units,
                ..EngineConfig::default()
            }),
            input: Packaging::ByteStream,
            framing: Framing {
                codec: Codec::H264,
                input: Packaging::ByteStream,
                output: Packaging::ByteStream,
            },
            received: 0,
            cut: 0,
            lengths: Queue::default(),
            waiting: VecDeque::new(),
            is_draining: false,
            is_urgent: false,
            planner: Planner::new(config),
            declared: None,
            in_force: None,
            has_times: false,
            offset: None,
            composer: Composer::default(),
            proof: Proof::new(&config),
        }
    }

    pub fn link(&self) -> Link {
        self.engine.link()
    }

    pub fn set_link(&mut self, link: Link) {
        self.engine.set_link(link);
        self.planner.set_live(link.is_live);
        self.proof.set_link(link);
    }

    /// `item` comes back with the new record, once the first picture has settled what that says.
    pub fn set_format(&mut self, item: T, carriage: Carriage, [input, output]: [Packaging; 2]) {
        let Carriage { codec, record, frame_rate, .. } = carriage;
        // Lengths are whole only within a buffer, so the last access unit has ended.
        if self.input != Packaging::ByteStream {
            self.engine.finish_pieces();
        }
        self.engine.set_carriage(Carriage { record, frame_rate, ..Carriage::byte_stream(codec) });
        self.planner.set_caps_rate(frame_rate);
        self.input = input;
        let record = record.filter(|record| !record.is_empty()).map(<[u8]>::to_vec);
        self.engine.pass(Waiting::Format(item, Framing { codec, input, output }, record));
    }

    pub fn pass(&mut self, item: T) {
        self.engine.pass(Waiting::Item(item));
    }

    pub fn start_segment(&mut self, segment: Segment) {
        self.engine.start_segment(segment);
        self.engine.pass(Waiting::Segment(segment));
    }

    /// Reads a buffer. One with lengths has to be in one chunk, and each length in four bytes.
    pub fn read(&mut self, packet: &Packet) {
        let mut chunks = packet.chunks.to_vec();
        if let (Packaging::InBand | Packaging::OutOfBand, &[data]) = (self.input, packet.chunks) {
            chunks.clear();
            let mut end = self.received;
            for nal in framing::split(data, START_CODE.len()) {
                let declared = &data[(end - self.received) as usize..][..START_CODE.len()];
                end += (START_CODE.len() + nal.len()) as u64;
                if declared == (nal.len() as u32).to_be_bytes() {
                    self.lengths.push((end - nal.len() as u64, end));
                }
                chunks.extend([&START_CODE, nal]);
            }
            chunks.push(&[0; 4][..data.len() - (end - self.received) as usize]);
        }
        self.received += packet.chunks.iter().map(|chunk| chunk.len() as u64).sum::<u64>();
        self.engine.read_piece(&Packet { chunks: &chunks, ..*packet });
    }

    /// Upstream has nothing until a running time.
    pub fn gap(&mut self, until: i64) {
        self.engine.gap(until);
    }

    /// Lets everything go, as no picture will come that precedes those that have.
    pub fn drain(&mut self) {
        self.engine.drain();
        self.is_draining = true;
    }

    /// Call once all has been taken after `drain`, if nothing more comes.
    pub fn finish(&mut self) {
        self.proof.finish();
    }

    /// Forgets the stream but for its parameter sets and the counts, and returns the items that waited.
    pub fn flush(&mut self) -> Vec<T> {
        let waiting = std::mem::take(&mut self.waiting).into_iter().chain(self.engine.flush());
        let items = waiting.filter_map(|waiting| match waiting {
            Waiting::Item(item) | Waiting::Format(item, ..) => Some(item),
            _ => None,
        });
        (self.received, self.cut, self.in_force, self.offset, self.is_draining) =
            (0, 0, None, None, false);
        self.lengths.clear();
        self.planner.restart();
        self.composer.restart();
        self.proof.flush();
        items.collect()
    }

    fn admit(&mut self, released: Released<Waiting<T>>) -> Result<(), Failure> {
        let Released { cargo, times, au, .. } = released;
        let cut = match cargo {
            Cargo::Item(item) => {
                self.waiting.push_back(item);
                return Ok(());
            }
            Cargo::Cut(cut) => cut,
        };
        let start = self.cut;
        self.cut += cut.len as u64;
        let outlines = self.engine.outlines().ok_or(Failure::Oversized)?;
        let (picture, units) = (
            outlines.take(au).and_then(|outline| outline.picture),
            outlines.take_units(self.cut).ok_or(Failure::Oversized)?,
        );
        if self.engine.has_met_oversized()
            || units.iter().any(|unit| unit.range.start < start || unit.range.end > self.cut)
        {
            return Err(Failure::Oversized);
        }
        self.has_times |= cut.given.pts.is_some() && self.link().stamper != Stamper::Parser;
        if let Some((picture, format)) = &picture {
            self.planner.push(picture, format, times.map_or(0, |times| times.pts), self.has_times);
        }
        let edit = Edit { cut, parts: Vec::new(), times, au };
        self.waiting.push_back(Waiting::AccessUnit(Box::new(AccessUnit {
            edit,
            start,
            units,
            picture,
        })));
        Ok(())
    }

    /// Of the next picture, unless its clock has not been chosen.
    fn declaration(&mut self, format: &Arc<Format>) -> Result<Option<Declaration>, Failure> {
        let Some(clock) = self.planner.clock() else {
            return Ok(None);
        };
        if self.declared.as_ref().is_none_or(|(known, declaration)| {
            !Arc::ptr_eq(known, format) || declaration.clock != clock
        }) {
            self.declared =
                Some((format.clone(), Declaration::new(&format.sequence, clock, &self.config)?));
        }
        Ok(self.declared.as_ref().map(|&(_, declaration)| declaration))
    }

    /// The next thing that can leave.
    pub fn next(&mut self) -> Result<Option<Rewritten<T>>, Failure> {
        self.engine.take_messages();
        loop {
            if let Some(rewritten) = self.take_first()? {
                return Ok(Some(rewritten));
            }
            if self.waiting.len() <= MAX_WAITING
                && let Some(released) = self.engine.next_released()
            {
                self.is_urgent = false;
                self.admit(released)?;
            } else if !self.is_urgent
                && (std::mem::take(&mut self.is_draining) || self.waiting.len() > MAX_WAITING)
            {
                self.is_urgent = true;
                self.planner.drain();
            } else {
                self.is_urgent = false;
                return Ok(None);
            }
        }
    }

    fn take_first(&mut self) -> Result<Option<Rewritten<T>>, Failure> {
        loop {
            let Some(first) = self.waiting.pop_front() else {
                return Ok(None);
            };
            let result = match first {
                Waiting::Item(item) => Ok(Rewritten::Item(item)),
                Waiting::Segment(segment) => {
                    self.proof.start_segment(segment);
                    continue;
                }
                Waiting::Format(item, framing, record) => {
                    match self.take_format(framing, record.as_deref())? {
                        Some(new) => Ok(Rewritten::Format(item, new)),
                        None => Err(Waiting::Format(item, framing, record)),
                    }
                }
                Waiting::AccessUnit(mut unit) => match self.write(&mut unit)? {
                    true => Ok(Rewritten::AccessUnit(unit.edit)),
                    false => Err(Waiting::AccessUnit(unit)),
                },
            };
            return Ok(result.map_err(|waiting| self.waiting.push_front(waiting)).ok());
        }
    }

    /// The new record if there is one, or nothing if that has to wait.
    fn take_format(
        &mut self,
        framing: Framing,
        record: Option<&[u8]>,
    ) -> Result<Option<Option<Vec<u8>>>, Failure> {
        let picture = |waiting: &Waiting<T>| match waiting {
            Waiting::AccessUnit(unit) => {
                unit.picture.as_ref().map(|(picture, format)| (picture.sps_id, format.clone()))
            }
            _ => None,
        };
        let first = self.waiting.iter().find_map(picture).filter(|_| record.is_some());
        let declared = first
            .map(|(id, format)| {
                Ok::<_, Failure>(self.declaration(&format)?.map(|declaration| (id, declaration)))
            })
            .transpose()?
            .flatten();
        if record.is_some() && declared.is_none() && !self.is_urgent {
            return Ok(None);
        }
        if framing.codec != self.framing.codec {
            *self.composer.sets() = Default::default();
        }
        self.framing = framing;
        self.proof.set_codec(framing.codec);
        let active = declared.as_ref().map(|(id, declaration)| Active {
            id: *id,
            declaration,
            config: &self.config,
        });
        record
            .map(|record| self.composer.sets().take_record(framing.codec, record, active))
            .transpose()
            .map(Some)
    }

    /// Fills in the edit, unless it has to wait.
    fn write(&mut self, unit: &mut AccessUnit) -> Result<bool, Failure> {
        let Framing { codec, input, output } = self.framing;
        let nals = match &unit.picture {
            None => self.composer.pass(codec, std::mem::take(&mut unit.units)),
            Some((picture, format)) => {
                let Some(declaration) = self.declaration(format)? else {
                    return Ok(false);
                };
                let opens_period = picture.random_access || self.in_force != Some(declaration);
                let Some(plan) = self.planner.pop(opens_period, declaration.cbr, self.is_urgent)
                else {
                    return Ok(false);
                };
                self.in_force = Some(declaration);
                unit.edit.times =
                    unit.edit.times.map(|times| self.retime(times, &plan, picture, &declaration));
                let decided = Decided {
                    picture,
                    declaration: &declaration,
                    plan,
                    opens_period,
                    repeats_sets: output != Packaging::OutOfBand,
                };
                self.composer.compose(std::mem::take(&mut unit.units), &decided, &self.config)?
            }
        };
        self.proof.read(&nals, unit.edit.times);
        let has_prefix = |located: &Located| match (input, output) {
            (Packaging::ByteStream, Packaging::ByteStream) => located.has_zero_byte,
            (Packaging::ByteStream, _) | (_, Packaging::ByteStream) => false,
            _ => self.lengths.binary_search(&(located.range.start, located.range.end)).is_ok(),
        };
        unit.edit.parts = framing::frame(nals, output, unit.start, has_prefix);
        self.lengths.skip(
            self.lengths
                .partition_point(|&(start, _)| start < unit.start + unit.edit.cut.len as u64),
        );
        Ok(true)
    }

    /// Upstream's times stay, unless there are none or the frame rate is replaced. The first PTS always does.
    fn retime(
        &mut self,
        times: Times,
        plan: &Plan,
        picture: &Picture,
        declaration: &Declaration,
    ) -> Times {
        if self.has_times && self.config.supplied.frame_rate.is_none() {
            return times;
        }
        let [pts, dts] = [plan.output, plan.removal].map(|time| bounded(time.nanos()));
        let offset = *self.offset.get_or_insert(if self.has_times {
            times.pts - pts
        } else {
            times.dts - dts
        });
        let duration = if declaration.clock.is_fixed {
            bounded((declaration.clock.tick() * picture.display).nanos())
        } else {
            times.duration
        };
        Times { pts: pts + offset, dts: dts + offset, duration }
    }

    /// The model's findings on what has been written. Fails at a depth that was given and does not hold.
    pub fn take_messages(&mut self) -> (Vec<Message>, Result<(), Failure>) {
        let messages = self.proof.take_messages();
        let is_too_deep = |message: &Message| {
            matches!(
                message,
                Message::Report(Report::Began {
                    fault: Fault::Violation(Rule::ReorderDepth, _),
                    ..
                })
            )
        };
        let failure = self
            .config
            .reorder_depth
            .filter(|_| messages.iter().any(is_too_deep))
            .map(Failure::TooDeep);
        (messages, failure.map_or(Ok(()), Err))
    }

    /// The latency that the element adds, live: the engine's, and the wait for a picture's place and for the next removal.
    pub fn latency(&self) -> i64 {
        self.engine.latency() + self.planner.hold()
    }

    /// Of what has been written, and the bytes of filler in it.
    pub fn stats(&self) -> (Stats, u64) {
        (Stats { latency: self.latency(), ..self.proof.stats() }, self.composer.filler_bytes())
    }
}
