// SPDX-License-Identifier: MPL-2.0

//! Collects the messages. Says where timestamps come from and how well sizes are known, whenever
//! that changes.

use std::fmt;
use std::mem::{Discriminant, discriminant};

use super::Message;
use super::cutter::MAX_ACCESS_UNIT_BYTES;
use crate::hrd::{Remark, Report, TestId};
use crate::syntax::Notice;
use crate::timestamps::{Slip, Source, Succession, Timestamper};

/// Pictures in a row from another source before that is a change and not a repair.
const PICTURES_TO_CHANGE_SOURCE: u32 = 8;

/// What a stream offers the model.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Signalling {
    Complete,
    /// Complete, but without the test asked for.
    OtherTest(TestId),
    NoParameters,
    SeiWithoutParameters,
    NoTick,
    NoPictureTiming,
    ImplausibleRate,
    Unreadable,
}

/// Why the buffer model has to start again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Break {
    Discontinuity,
    NewSegment,
    NewCodec,
    NewParameters,
    LostPicture,
    RemovalJump,
    TimeJump,
    Unreadable,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Cause {
    Signalling(Signalling),
    Break(Break),
    Source,
    Remark(Remark),
    Notice(Notice),
    Slip(Slip),
    HeldTooMany,
    Oversized,
    TrickPlay,
    NoSubLayerTiming,
}

impl Cause {
    /// Whether one of our own bounds has been passed.
    pub fn is_limit(&self) -> bool {
        matches!(
            self,
            Self::Remark(Remark::Crowded)
                | Self::HeldTooMany
                | Self::Oversized
                | Self::Notice(Notice::OversizedSei)
        )
    }

    /// Stable: programs match on it.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Signalling(_) | Self::NoSubLayerTiming => "signalling",
            Self::Break(_) | Self::Remark(Remark::LostPicture | Remark::Truncated) => "break",
            Self::Source => "source",
            _ if self.is_limit() => "limit",
            Self::Remark(_) | Self::Notice(Notice::FinalPadding(_)) => "byte-count",
            Self::Notice(_) => "bad-input",
            Self::Slip(_) => "clock",
            Self::TrickPlay => "trick-play",
            Self::HeldTooMany | Self::Oversized => "limit",
        }
    }
}

impl fmt::Display for Signalling {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Complete => "the stream signals HRD parameters and picture timing",
            Self::OtherTest(test) => {
                return write!(
                    f,
                    "the stream does not signal the test asked for, so {test} drives the timing"
                );
            }
            Self::NoParameters => "the stream signals no HRD parameters",
            Self::SeiWithoutParameters => "the stream has timing SEI but no HRD parameters",
            Self::NoTick => "the stream has HRD parameters but no usable clock tick",
            Self::NoPictureTiming => "the stream has HRD parameters but no picture timing SEI",
            Self::ImplausibleRate => "the stream's removal times give an impossible frame rate",
            Self::Unreadable => "the pictures cannot be read",
        })
    }
}

impl fmt::Display for Break {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let what = match self {
            Self::Discontinuity => "upstream marks a discontinuity",
            Self::NewSegment => "a new segment begins",
            Self::NewCodec => "the codec changes",
            Self::NewParameters => "the sequence parameters change",
            Self::LostPicture => "a picture is lost",
            Self::RemovalJump => "the removal delay jumps, as at a join or a lost buffering period",
            Self::TimeJump => "upstream's times leap ahead of the SEI's, as after an outage",
            Self::Unreadable => "a picture cannot be read",
        };
        write!(f, "{what}, so the buffer model restarts")
    }
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Signalling(signalling) => return signalling.fmt(f),
            Self::Break(cause) => return cause.fmt(f),
            Self::Notice(notice) => return notice.fmt(f),
            Self::Remark(Remark::LostPicture) => return Break::LostPicture.fmt(f),
            Self::Slip(Slip::Jump(by)) => return write!(f, "upstream's times jump by {:.3} s, and the timestamps follow", *by as f64 / 1e9),
            Self::Slip(Slip::Rate(share)) => return write!(f, "the source runs at {:.1}% of its declared rate, and the timestamps follow", share * 100.0),
            Self::HeldTooMany => return write!(f, "more than {} pictures or their buffers would have to wait, so they are passed on", Timestamper::MAX_HELD),
            Self::Oversized => return write!(f, "an access unit is larger than {} MiB, and is passed on in parts", MAX_ACCESS_UNIT_BYTES >> 20),
            Self::Remark(Remark::Truncated) => "the stream is short of its constant bit rate, which a lost part of a picture would explain, so the buffer model restarts",
            Self::Source => "the source of the timestamps changes",
            Self::Remark(Remark::UnusableOffsets) => "buffer offsets do not give the sizes that the encoder wrote",
            Self::Remark(Remark::Remultiplexed) => "the sizes are off by what delimiters, start codes and repeated parameter sets explain, as after an earlier remux",
            Self::Remark(Remark::PaddingUnknown) => "the stream is short of its constant bit rate, which zero padding lost with the original framing would explain",
            Self::Remark(Remark::Crowded) => "the CPB holds more units than the model keeps, so its fullness is understated",
            Self::TrickPlay => "reverse and trick play pass through unchanged",
            Self::NoSubLayerTiming => "the stream has no timing for the temporal sub-layers asked for",
        })
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Status {
    pub au: u64,
    pub source: Source,
    pub is_bounded: bool,
    pub cause: Cause,
    /// Whether only a random access picture can end this state.
    pub awaits_key_unit: bool,
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.cause.fmt(f)?;
        match self.cause {
            Cause::Signalling(_) if self.is_bounded => {
                f.write_str("; its original framing is gone, so sizes are bounded")
            }
            _ => Ok(()),
        }
    }
}

#[derive(Default)]
pub(super) struct Reporter {
    messages: Vec<Message>,
    current: Option<Status>,
    signalling: Option<Signalling>,
    /// Pictures in a row whose source is not the current one.
    others_in_a_row: u32,
    /// What has to wait for the first status, as the source is not known before.
    early: Vec<(u64, Cause)>,
    /// The statuses that are posted only once, and have been.
    said_once: Vec<(Discriminant<Cause>, Option<Discriminant<Notice>>)>,
    /// A break has been reported, and the stream has not had a random access picture since.
    is_in_break: bool,
    breaks: u64,
}

/// What a picture brings to the status.
#[derive(Clone, Copy, Debug)]
pub(super) struct PictureStatus {
    pub signalling: Signalling,
    pub break_before: Option<Break>,
    pub succession: Succession,
    /// Whether any time that is missing before it is that of lost pictures.
    pub follows_loss: bool,
    pub random_access: bool,
}

impl Reporter {
    pub fn current(&self) -> Option<Status> {
        self.current
    }

    pub fn breaks(&self) -> u64 {
        self.breaks
    }

    pub fn reset_breaks(&mut self) {
        self.breaks = 0;
    }

    pub fn has_messages(&self) -> bool {
        !self.messages.is_empty()
    }

    pub fn take_messages(&mut self) -> Vec<Message> {
        std::mem::take(&mut self.messages)
    }

    pub fn report(&mut self, report: Report) {
        match report {
            Report::Remark(au, remark) => self.say(au, Cause::Remark(remark)),
            report => self.messages.push(Message::Report(report)),
        }
    }

    /// Call for each picture as it gets its timestamps.
    pub fn picture(
        &mut self,
        au: u64,
        source: Source,
        is_bounded: bool,
        circumstances: PictureStatus,
    ) {
        let PictureStatus { signalling, break_before, random_access, .. } = circumstances;
        let is_other_source = self.current.is_none_or(|current| current.source != source);
        let is_other_signalling = self.signalling != Some(signalling);
        self.others_in_a_row =
            if is_other_source || is_other_signalling { self.others_in_a_row + 1 } else { 0 };
        let is_new_stream = matches!(
            break_before,
            Some(Break::NewSegment | Break::NewCodec | Break::NewParameters)
        );
        let cause = match break_before {
            _ if self.current.is_none() => Some(Cause::Signalling(signalling)),
            Some(cause) if is_new_stream || random_access || !self.is_in_break => {
                Some(Cause::Break(cause))
            }
            _ if self.others_in_a_row < PICTURES_TO_CHANGE_SOURCE => None,
            _ => Some(if is_other_signalling {
                Cause::Signalling(signalling)
            } else {
                Cause::Source
            }),
        };
        self.is_in_break = (self.is_in_break || break_before.is_some()) && !random_access;
        let Some(cause) = cause else {
            return;
        };
        self.breaks += u64::from(matches!(cause, Cause::Break(_)));
        let status = Status { au, source, is_bounded, cause, awaits_key_unit: self.is_in_break };
        // One odd picture at a break says nothing about what follows it.
        let previous =
            if matches!(cause, Cause::Break(_)) && !is_new_stream { self.current } else { None };
        let status =
            previous.map_or(status, |previous| Status { source: previous.source, ..status });
        if previous.is_none() {
            self.signalling = Some(signalling);
            self.others_in_a_row = 0;
        }
        self.current = Some(status);
        self.messages.push(Message::Status(status));
        for (au, cause) in std::mem::take(&mut self.early) {
            self.post(au, cause);
        }
    }

    /// Reports something that is not tied to a picture's timestamps.
    pub fn say(&mut self, au: u64, cause: Cause) {
        let is_repeat = match cause {
            Cause::Notice(_) | Cause::HeldTooMany | Cause::Oversized | Cause::NoSubLayerTiming => {
                let notice = if let Cause::Notice(notice) = &cause { Some(notice) } else { None };
                let kind = (discriminant(&cause), notice.map(discriminant));
                let is_known = self.said_once.contains(&kind);
                self.said_once.extend((!is_known).then_some(kind));
                is_known
            }
            Cause::Remark(Remark::LostPicture | Remark::Truncated) => {
                self.breaks += u64::from(!self.is_in_break);
                self.is_in_break
            }
            _ => false,
        };
        if !is_repeat {
            self.post(au, cause);
        }
    }

    fn post(&mut self, au: u64, cause: Cause) {
        let Some(current) = &mut self.current else {
            self.early.push((au, cause));
            return;
        };
        current.is_bounded |=
            matches!(cause, Cause::Remark(Remark::UnusableOffsets | Remark::Remultiplexed));
        self.messages.push(Message::Status(Status {
            au,
            cause,
            awaits_key_unit: matches!(cause, Cause::Remark(Remark::LostPicture)),
            ..*current
        }));
    }

    /// Says what still waits, in a stream that has had no picture and may never have one.
    pub fn finish(&mut self, is_bounded: bool) {
        let status = |(au, cause)| {
            Message::Status(Status {
                au,
                source: Source::Upstream,
                is_bounded,
                cause,
                awaits_key_unit: false,
            })
        };
        self.messages.extend(self.early.drain(..).map(status));
    }

    /// The next picture is reported as a stream's first.
    pub fn restart(&mut self) {
        *self = Self { breaks: self.breaks, messages: self.take_messages(), ..Self::default() };
    }
}
