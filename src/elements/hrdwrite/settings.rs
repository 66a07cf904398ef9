// SPDX-License-Identifier: MPL-2.0

//! The element's properties.

use crate::elements::enums::{FrameTiming, OnFault};
use crate::elements::settings::{BufferSettings, settings};
use crate::rewrite::{self, Config};

settings! {
    /// Those of hrdwrite.
    Settings {
        groups { buffer: BufferSettings }
        reorder_depth: i32 = -1, "reorder-depth",
            ParamSpecInt.minimum(-1).maximum(16), mutable_ready, "Reorder depth",
            "The most frames that a picture overtakes, to be declared; a stream that exceeds it is an error (-1 = as it is)";
        dpb_size: u32 = 0, "dpb-size",
            ParamSpecUInt.maximum(16), mutable_ready, "DPB size",
            "The frames of DPB to declare, if the references need no more (0 = as it is)";
        frame_timing: FrameTiming = FrameTiming::Auto, "frame-timing",
            Enum, mutable_ready, "Frame timing",
            "Where the pictures' removal and output times come from";
        drop_limits: bool = false, "drop-limits",
            ParamSpecBoolean, mutable_ready, "Drop limits",
            "Leave out the limits that the stream declares on a picture's bytes and latency";
        measure_needs: bool = false, "measure-needs",
            ParamSpecBoolean, mutable_ready, "Measure needs",
            "Give in stats the smallest CPB and initial delay that hold the stream, for a range of bit rates";
        resync: bool = true, "resync",
            ParamSpecBoolean, mutable_ready, "Resynchronise",
            "After a fault, restart the buffer model at the next buffering period; false is plain Annex C";
        on_fault: OnFault = OnFault::Warn, "on-fault",
            Enum, mutable_playing, "On fault",
            "What an overflow or underflow does";
    }
}

impl Settings {
    pub fn config(&self) -> Config {
        Config {
            supplied: self.buffer.supplied(),
            level: self.buffer.level.named(),
            reorder_depth: self.reorder_depth.try_into().ok(),
            dpb_size: Some(self.dpb_size).filter(|&size| size > 0),
            frame_timing: match self.frame_timing {
                FrameTiming::Auto => rewrite::FrameTiming::Auto,
                FrameTiming::Fixed => rewrite::FrameTiming::Fixed,
                FrameTiming::Variable => rewrite::FrameTiming::Variable,
                FrameTiming::Fine => rewrite::FrameTiming::Fine,
                FrameTiming::Late => rewrite::FrameTiming::Late,
            },
            drops_limits: self.drop_limits,
            measures_needs: self.measure_needs,
            resync: self.resync,
        }
    }
}
