// SPDX-License-Identifier: MPL-2.0

//! What is kept of a video's messages.

use std::collections::VecDeque;

use super::faults::{Episode, Faults, MAX_LISTED};
use crate::bounded_deque::BoundedDeque;
use crate::engine::{self, Cause, Status};
use crate::hrd::{Fault, Place, Remark, Report};
use crate::report::Layer;
use crate::syntax::Bits;
use crate::transport::{AudioTiming, Message, StreamId, TstdTiming};

/// Over five hours at 50 a second. Beyond it the page shows the latest.
const MAX_PICTURES: usize = 1_000_000;

/// An access unit as the page plots it.
#[derive(Clone, Copy, Debug)]
pub struct Picture {
    pub place: Place,
    pub bits: Bits,
    /// With the CPB's size.
    pub fullness: Option<(Bits, Bits)>,
    pub dpb_fullness: u32,
}

#[derive(Clone, Debug, Default)]
pub struct Log {
    pub video: Faults,
    pub transport: Faults,
    pub advice: Faults,
    /// The messages that are posted as `hrd-status`.
    pub statuses: Vec<(Option<StreamId>, Message)>,
    /// The first that says that a bound has been passed.
    pub limit: Option<Status>,
    /// Whether a constant rate has been taken on trust, as the padding may have been stripped.
    pub doubts_padding: bool,
    pub pictures: VecDeque<Picture>,
    pub tstd_timings: VecDeque<TstdTiming>,
}

impl Log {
    fn faults(&mut self, fault: Fault) -> &mut Faults {
        match fault.rule().layer() {
            Layer::Multiplex => &mut self.transport,
            Layer::Advice => &mut self.advice,
            _ => &mut self.video,
        }
    }

    /// Whether an episode has not ended.
    pub fn is_open(&self, episode: &Episode) -> bool {
        self.video.is_open(episode) || self.transport.is_open(episode)
    }

    pub fn take(&mut self, stream: Option<StreamId>, message: Message, keeps_pictures: bool) {
        if let Message::Video(engine::Message::Status(status)) = message {
            if status.cause.is_limit() {
                self.limit.get_or_insert(status);
            }
            self.doubts_padding |= matches!(status.cause, Cause::Remark(Remark::PaddingUnknown));
        }
        match (message.report(), &message) {
            (Some(Report::Began(began)), _) => {
                let culprit = message.culprit().unwrap_or(began.fault.rule().definition().culprit);
                self.faults(began.fault).begin(Episode {
                    began: began.clone(),
                    ended: None,
                    culprit,
                    stream,
                });
            }
            (Some(&Report::Ended(ended)), _) => self.faults(ended.fault).end(ended),
            (Some(Report::Timing(timing)), _) if keeps_pictures => {
                let fullness = Some((timing.fullness, timing.cpb_size));
                let picture = Picture {
                    place: timing.place,
                    bits: timing.cpb.bits,
                    fullness,
                    dpb_fullness: timing.dpb_fullness,
                };
                self.pictures.push_bounded(picture, MAX_PICTURES);
            }
            (Some(&Report::Picture { place, bits, dpb_fullness }), _) if keeps_pictures => {
                self.pictures.push_bounded(
                    Picture { place, bits, fullness: None, dpb_fullness },
                    MAX_PICTURES,
                );
            }
            (_, &Message::TstdTiming(timing)) if keeps_pictures => {
                self.tstd_timings.push_bounded(timing, MAX_PICTURES)
            }
            _ if message.status().is_some() && self.statuses.len() < MAX_LISTED => {
                self.statuses.push((stream, message))
            }
            _ => {}
        }
    }
}

/// What is kept of an audio stream's messages.
#[derive(Clone, Debug, Default)]
pub struct AudioLog {
    pub faults: Faults,
    pub timings: VecDeque<AudioTiming>,
}

impl AudioLog {
    pub fn take(&mut self, id: StreamId, message: Message, keeps_frames: bool) {
        match message {
            Message::Audio(Report::Began(began)) => {
                let culprit = began.fault.rule().definition().culprit;
                self.faults.begin(Episode { began, ended: None, culprit, stream: Some(id) })
            }
            Message::Audio(Report::Ended(ended)) => self.faults.end(ended),
            Message::AudioTiming(timing) if keeps_frames => {
                self.timings.push_bounded(timing, MAX_PICTURES)
            }
            _ => {}
        }
    }
}
