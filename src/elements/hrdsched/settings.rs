// SPDX-License-Identifier: MPL-2.0

//! The element's properties.

use crate::elements::enums::Timestamps;
use crate::elements::settings::{ModelSettings, Reporting, settings};
use crate::engine::{self, EngineConfig};
use crate::timestamps::bounded;

settings! {
    /// Those of hrdsched.
    Settings {
        groups { model: ModelSettings, reporting: Reporting }
        timestamps: Timestamps = Timestamps::Auto, "timestamps",
            Enum, mutable_ready, "Timestamps",
            "Which DTS and PTS to write";
        sync: bool = false, "sync",
            ParamSpecBoolean, mutable_ready, "Synchronise",
            "Release each unit at its removal time on the pipeline clock";
        max_latency: i64 = -1, "max-latency",
            ParamSpecInt64.minimum(-1), mutable_ready, "Largest latency",
            "The most nanoseconds of latency to add to a live stream (-1 = no bound)";
        request_key_unit: bool = false, "request-key-unit",
            ParamSpecBoolean, mutable_playing, "Request key unit",
            "Ask upstream for a key unit when a break leaves the buffer model waiting for one";
    }
}

impl Settings {
    pub fn engine_config(&self) -> EngineConfig {
        let timestamps = match self.timestamps {
            Timestamps::Auto => engine::Timestamps::Auto,
            Timestamps::Sei => engine::Timestamps::Sei,
            Timestamps::Keep => engine::Timestamps::Keep,
        };
        let max_latency = (self.max_latency >= 0).then_some(bounded(self.max_latency));
        EngineConfig {
            timestamps,
            paces: self.sync,
            max_latency,
            ..self.model.engine_config(self.reporting)
        }
    }
}
