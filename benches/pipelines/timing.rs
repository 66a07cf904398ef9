// SPDX-License-Identifier: MPL-2.0

//! CPU time of pipelines and commands.

use std::process::{Command, Stdio};

use nix::sys::resource::{UsageWho, getrusage};
use nix::sys::time::TimeValLike;

use crate::support::run::{pipeline, play};

/// For whole files, and for the short inputs with which a few hundredths have to be told apart.
pub const FEW_ROUNDS: usize = 15;
pub const MANY_ROUNDS: usize = 21;

/// The CPU seconds that this process, or the children that it waits for, spend on `work`.
pub fn spent(who: UsageWho, work: impl FnOnce()) -> f64 {
    let now = || {
        getrusage(who)
            .map(|usage| (usage.user_time() + usage.system_time()).num_microseconds())
            .unwrap()
    };
    let start = now();
    work();
    (now() - start) as f64 / 1e6
}

pub fn of_pipeline(description: &str) -> f64 {
    let pipeline = pipeline(description);
    spent(UsageWho::RUSAGE_SELF, || play(&pipeline))
}

pub fn of_command(command: &mut Command) -> f64 {
    spent(UsageWho::RUSAGE_CHILDREN, || {
        assert_ne!(
            command.stdout(Stdio::null()).stderr(Stdio::null()).status().unwrap().code().unwrap(),
            2,
            "{command:?}"
        )
    })
}
