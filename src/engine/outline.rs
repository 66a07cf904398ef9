// SPDX-License-Identifier: MPL-2.0

//! What an access unit of a byte stream tells the buffers around its decoder.

use std::collections::VecDeque;
use std::sync::Arc;

use crate::hrd::Format;
use crate::syntax::{BufferingPeriod, Landmark, Picture, Structure};

#[derive(Debug)]
pub(crate) struct Outline {
    /// Absent if it cannot be read.
    pub format: Option<Arc<Format>>,
    pub period: Option<BufferingPeriod>,
    pub has_delimiter: bool,
    /// Whether it starts a sequence and brings its SPS.
    pub is_self_contained: bool,
    pub is_second_field: bool,
    pub ends_sequence: bool,
}

#[derive(Default)]
pub(super) struct Outlines {
    begun: VecDeque<(u64, Outline)>,
    /// What has come since the last slice.
    has_delimiter: bool,
    has_sps: bool,
}

impl Outlines {
    pub fn note(&mut self, landmark: Landmark) {
        match landmark {
            Landmark::Delimiter => self.has_delimiter = true,
            Landmark::Sps => self.has_sps = true,
            Landmark::End => {
                self.begun.back_mut().into_iter().for_each(|(_, last)| last.ends_sequence = true)
            }
        }
    }

    pub fn begin(&mut self, au: u64, picture: Option<(&Picture, &Arc<Format>)>) {
        let has_sps = std::mem::take(&mut self.has_sps);
        self.begun.push_back((
            au,
            Outline {
                format: picture.map(|(_, format)| format.clone()),
                period: picture.and_then(|(picture, _)| picture.sei.period.clone()),
                has_delimiter: std::mem::take(&mut self.has_delimiter),
                is_self_contained: has_sps
                    && picture.is_some_and(|(picture, _)| picture.starts_sequence),
                is_second_field: picture
                    .is_some_and(|(picture, _)| picture.structure == Structure::SecondField),
                ends_sequence: false,
            },
        ));
    }

    pub fn take(&mut self, au: u64) -> Option<Outline> {
        self.begun.front().filter(|(first, _)| *first <= au)?;
        self.begun.pop_front().map(|(_, outline)| outline)
    }
}
