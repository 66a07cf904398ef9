// SPDX-License-Identifier: MPL-2.0

//! The element's properties.

use crate::elements::enums::OnFault;
use crate::elements::nanos;
use crate::elements::settings::settings;
use crate::timestamps::bounded;
use crate::transport::SchedulerConfig;

settings! {
    /// Those of hrdtssched.
    Settings {
        groups {}
        bitrate: u64 = 0, "bitrate",
            ParamSpecUInt64.maximum(10_000_000_000), mutable_ready, "Bit rate",
            "The constant rate in bit/s (0 = the input's constant rate, or one from the streams' signalling)";
        latency: i64 = -1, "latency",
            ParamSpecInt64.minimum(-1).maximum(60_000_000_000), mutable_ready, "Latency",
            "Nanoseconds by which the input is read ahead (-1 = 200 ms if it is live, or else 12 s)";
        pcr_interval: u64 = SchedulerConfig::DEFAULT.pcr_interval as u64, "pcr-interval",
            ParamSpecUInt64.minimum(1_000_000).maximum(100_000_000), mutable_ready, "PCR interval",
            "The most nanoseconds between two PCRs of a program";
        table_interval: u64 = SchedulerConfig::DEFAULT.table_interval as u64, "table-interval",
            ParamSpecUInt64.minimum(25_000_000).maximum(10_000_000_000), mutable_ready, "Table interval",
            "The most nanoseconds between two repetitions of the PAT, and of each PMT";
        on_fault: OnFault = OnFault::Warn, "on-fault",
            Enum, mutable_playing, "On fault",
            "What a packet that cannot be sent in time does besides its hrd-underflow message";
    }
}

impl Settings {
    pub fn config(&self, is_live: bool) -> SchedulerConfig {
        SchedulerConfig {
            bit_rate: (self.bitrate > 0).then_some(self.bitrate),
            latency: (self.latency >= 0).then_some(bounded(self.latency)),
            pcr_interval: nanos(self.pcr_interval),
            table_interval: nanos(self.table_interval),
            is_live,
        }
    }
}
