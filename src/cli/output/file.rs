// SPDX-License-Identifier: MPL-2.0

//! A file that gets its name only once it is whole, and never that of an input.

use std::fs::{File, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use same_file::Handle;
use tempfile::NamedTempFile;

use crate::cli::input::{Input, Location};

pub struct Destination {
    /// As the user has named it, and with links followed, so that a link stays one.
    name: String,
    path: PathBuf,
    /// The file that is there now.
    replaced: Option<Handle>,
}

/// Opening anything else could wait for ever.
fn handle(path: &Path) -> Option<Handle> {
    path.is_file().then(|| Handle::from_path(path).ok())?
}

impl Destination {
    /// Fails now, and not after a long check, if it cannot be written.
    pub fn new(path: &Path, inputs: &[Input]) -> Result<Self, String> {
        let real = std::fs::canonicalize(path).or_else(|_| std::path::absolute(path));
        let destination = Self {
            name: path.display().to_string(),
            path: real.unwrap_or_else(|_| path.to_owned()),
            replaced: handle(path),
        };
        let is_output = |input: &Input| match &input.location {
            Location::File(source) => destination.is(handle(source)),
            Location::StandardInput => destination.is(Handle::stdin().ok()),
            Location::Uri(_) => false,
        };
        match path.metadata() {
            Ok(found) if !found.is_file() => Err(destination.complaint("it is not a plain file")),
            Ok(_) if inputs.iter().any(is_output) => {
                Err(destination.complaint("it is the input, and this would overwrite it"))
            }
            Ok(found) if found.permissions().readonly() || destination.replaced.is_none() => {
                Err(destination.complaint("permission denied"))
            }
            _ => destination.begin().map(|_| destination),
        }
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn complaint(&self, reason: impl std::fmt::Display) -> String {
        format!("cannot write {}: {reason}", self.name)
    }

    pub fn replaced(&self) -> Option<&File> {
        self.replaced.as_ref().map(Handle::as_file)
    }

    fn is(&self, other: Option<Handle>) -> bool {
        self.replaced.is_some() && self.replaced == other
    }

    pub fn replaces(&self, file: &File) -> bool {
        self.is(file.try_clone().and_then(Handle::from_file).ok())
    }

    /// A file beside it, with the mode of the one that it replaces.
    pub fn begin(&self) -> Result<NamedTempFile, String> {
        let create = || {
            let kept =
                self.replaced().map(File::metadata).transpose()?.map(|found| found.permissions());
            let first = Permissions::from_mode(if kept.is_some() { 0o600 } else { 0o666 });
            let mut builder = tempfile::Builder::new();
            let partial = builder
                .prefix(".hrdcheck-")
                .suffix(".bit")
                .permissions(first)
                .tempfile_in(self.path.parent().unwrap_or(&self.path))?;
            kept.map_or(Ok(()), |mode| partial.as_file().set_permissions(mode)).map(|()| partial)
        };
        create().map_err(|error: std::io::Error| self.complaint(error.kind()))
    }

    pub fn commit(&self, partial: NamedTempFile) -> Result<(), String> {
        partial.as_file().sync_all().map_err(|error| self.complaint(error))?;
        partial.persist(&self.path).map(drop).map_err(|error| self.complaint(error.error))
    }
}
