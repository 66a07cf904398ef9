// SPDX-License-Identifier: MPL-2.0

//! hrdcheck as its users run it.

#[path = "../support/mod.rs"]
mod support;

mod audio;
mod blame;
mod captures;
mod completeness;
mod coverage;
mod defaults;
mod fetching;
mod fidelity;
mod files;
mod inputs;
mod ladders;
mod levels;
mod manual;
mod monitor;
mod movies;
mod mpds;
mod overwriting;
mod page;
mod recovery;
mod remultiplexing;
mod repair;
mod targets;
mod transport;
mod watching;

use std::ffi::OsStr;
use std::process::Command;

use serde_json::Value;

struct Outcome {
    status: i32,
    out: String,
    err: String,
}

impl Outcome {
    fn of(command: &mut Command) -> Self {
        let output = command.output().unwrap();
        let [out, err] =
            [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        Self { status: output.status.code().unwrap(), out, err }
    }

    /// The JSON result for the first input.
    fn result(&self) -> Value {
        self.results().swap_remove(0)
    }

    fn results(&self) -> Vec<Value> {
        let document: Value =
            serde_json::from_str(&self.out).unwrap_or_else(|_| panic!("{}", self.err));
        assert_eq!(document["version"], 1);
        document["inputs"].as_array().unwrap().clone()
    }
}

fn command(flags: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_hrdcheck"));
    command.env_remove("GST_PLUGIN_PATH").args(flags.split_whitespace());
    command
}

fn hrdcheck(flags: &str, input: impl AsRef<OsStr>) -> Outcome {
    Outcome::of(command(flags).arg(input))
}

fn repair(flags: &str, output: &std::path::Path, input: &std::path::Path) -> Outcome {
    Outcome::of(command(flags).arg("--repair").args([output, input]))
}

/// The exit status, and the distinct faults by rule or kind.
fn verdict(flags: &str, input: &std::path::Path) -> (i64, Vec<String>) {
    let result = hrdcheck(&format!("--json {flags}"), input).result();
    let name =
        |fault: &Value| fault["rule"].as_str().or(fault["fault"].as_str()).unwrap().to_owned();
    let names: std::collections::BTreeSet<_> =
        result["faults"].as_array().unwrap().iter().map(name).collect();
    (result["exit-status"].as_i64().unwrap(), names.into_iter().collect())
}

fn stats(flags: &str, input: &std::path::Path) -> Value {
    hrdcheck(&format!("--json {flags}"), input).result()["stats"].clone()
}

/// A real stream whose last picture is far larger than its CPB.
fn underflowing(
    folder: &support::encode::Folder,
    codec: support::writer::Codec,
    name: &str,
) -> std::path::PathBuf {
    let data = std::fs::read(folder.encode(codec, 90, codec.vbr())).unwrap();
    folder.save(name, &[&data[..], &[0xaa; 60_000]].concat())
}
