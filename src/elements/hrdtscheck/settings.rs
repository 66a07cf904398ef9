// SPDX-License-Identifier: MPL-2.0

//! The element's properties.

use crate::elements::settings::{ModelSettings, Reporting, settings};
use crate::transport::Selection;

settings! {
    /// Those of hrdtscheck.
    Settings {
        groups { model: ModelSettings, reporting: Reporting }
        program: i32 = -1, "program",
            ParamSpecInt.minimum(-1).maximum(65535), mutable_ready, "Program",
            "The number of the only program to watch (-1 = all)";
        pid: i32 = -1, "pid",
            ParamSpecInt.minimum(-1).maximum(8191), mutable_ready, "PID",
            "The only video PID to watch (-1 = all)";
        first_only: bool = false, "first-only",
            ParamSpecBoolean, mutable_ready, "First only",
            "Watch only the first video, in the order of the tables, that comes in the clear";
        audio: bool = false, "audio",
            ParamSpecBoolean, mutable_ready, "Audio",
            "Also run the T-STD on the audio of the programs that are watched";
    }
}

impl Settings {
    pub fn selection(&self) -> Selection {
        Selection {
            program: self.program.try_into().ok(),
            pid: self.pid.try_into().ok(),
            is_first_only: self.first_only,
        }
    }
}
