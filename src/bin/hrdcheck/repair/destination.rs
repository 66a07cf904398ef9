// SPDX-License-Identifier: MPL-2.0

//! A file that gets its name only once it is whole.

use std::fs::Permissions;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use crate::input::Location;

pub struct Destination {
    path: PathBuf,
    partial: tempfile::NamedTempFile,
}

impl Destination {
    pub fn create(path: &Path, input: &Location) -> Result<Self, String> {
        let complain =
            |reason: &dyn std::fmt::Display| format!("cannot write {}: {reason}", path.display());
        let source = match input {
            Location::File(source) => Some(source.clone()),
            Location::Uri(uri) => glib::filename_from_uri(uri).ok().map(|(source, _)| source),
            Location::StandardInput => None,
        };
        let identity =
            |path: &Path| std::fs::metadata(path).map(|found| (found.dev(), found.ino())).ok();
        match std::fs::metadata(path) {
            Ok(found) if !found.is_file() => return Err(complain(&"it is not a plain file")),
            Ok(_) if identity(path) == source.as_deref().and_then(identity) => {
                return Err(complain(&"it is the input"));
            }
            _ => {}
        }
        // A link stays one.
        let path = std::fs::canonicalize(path)
            .or_else(|_| std::path::absolute(path))
            .map_err(|error| complain(&error))?;
        let partial = tempfile::Builder::new()
            .prefix(".hrdcheck-")
            .suffix(".bit")
            .permissions(Permissions::from_mode(0o666))
            .tempfile_in(path.parent().unwrap_or(&path));
        Ok(Self { partial: partial.map_err(|error| complain(&error.kind()))?, path })
    }

    pub fn descriptor(&self) -> i32 {
        self.partial.as_raw_fd()
    }

    pub fn partial_path(&self) -> &Path {
        self.partial.path()
    }

    pub fn commit(self) -> Result<(), String> {
        let result = self
            .partial
            .as_file()
            .sync_all()
            .and_then(|()| self.partial.persist(&self.path).map_err(|error| error.error));
        result.map(drop).map_err(|error| format!("cannot write {}: {error}", self.path.display()))
    }
}
