// SPDX-License-Identifier: MPL-2.0

//! Writes correct HRD signalling into a stream, in one pass and without touching slice data. It
//! says which bytes to keep and which to put between them, and holds none of the former.
//!
//! | Stage | Gives |
//! |---|---|
//! | `clock` | The tick, and whether the rate is fixed |
//! | `schedule` | Each picture's removal and output time, in ticks |
//! | `new_params` | What the parameter sets are to say |
//! | `delivery` | Initial delays and filler, by the CPB's own channel |
//! | `composer` | The NAL units of each access unit, in order |
//! | `output_check` | The model's findings on what has been written |
//! | `editor` | All of that as an edit of each access unit that `stream` has cut |

mod bits;
mod clock;
mod composer;
mod delivery;
mod editor;
mod framing;
mod new_params;
mod output_check;
mod planner;
mod schedule;
mod sei;
mod sets;
mod stream;

#[cfg(test)]
pub(crate) use bits::escape;
pub(crate) use editor::Edit;
pub(crate) use framing::{Packaging, Part, widen};
pub(crate) use stream::{Rewriter, Rewritten};

use crate::hrd::{LevelId, Supplied};

/// Where the pictures' times come from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum FrameTiming {
    #[default]
    Auto,
    /// Picture order, at a fixed rate.
    Fixed,
    /// The timestamps, in the coarsest tick that the first of them fit, or in 90 kHz.
    Variable,
    Fine,
    /// As `Fine`, with each removal put off by up to a field.
    Late,
    /// As `Late`, by as much as the level lets the later pictures make up.
    Latest,
}

/// What is to be written in place of the stream's own.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Config {
    pub supplied: Supplied,
    pub level: Option<LevelId>,
    /// In frames.
    pub reorder_depth: Option<u32>,
    pub dpb_size: Option<u32>,
    pub frame_timing: FrameTiming,
    /// Leave out the limits on a picture's bytes and latency.
    pub drops_limits: bool,
    /// For the model that checks what is written.
    pub measures_needs: bool,
    pub resync: bool,
}

/// Why a stream cannot be rewritten.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Failure {
    #[error(
        "the stream signals no bit rate and has no known level, so one of them has to be given"
    )]
    NoRate,
    #[error("the stream's profile has no level {0}")]
    NoLevel(LevelId),
    #[error("its parameter sets cannot be rewritten: {0}")]
    ParameterSet(#[from] crate::syntax::Error),
    #[error("an access unit is too large, or has too many NAL units")]
    Oversized,
    #[error("the stream reorders more than the {0} frames that are to be declared")]
    TooDeep(u32),
}
