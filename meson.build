project('gst-plugin-hrdsched',
  version: '0.1.0',
  license: 'MPL-2.0',
  meson_version: '>= 1.0',
  default_options: ['buildtype=release'])

cargo = find_program('cargo')
script = find_program('scripts/meson-cargo')
foreach name : ['gstreamer-1.0', 'gstreamer-base-1.0', 'gstreamer-video-1.0']
  dependency(name, version: '>= 1.20')
endforeach

target_dir = meson.current_build_dir() / 'target'
profile = get_option('buildtype') == 'debug' ? 'dev' : 'release'
cargo_options = ['--locked', '--manifest-path', files('Cargo.toml'), '--target-dir', target_dir]

outputs = ['libgsthrdsched.' + (host_machine.system() == 'darwin' ? 'dylib' : 'so')]
install_dirs = [get_option('libdir') / 'gstreamer-1.0']
if get_option('hrdcheck')
  outputs += 'hrdcheck'
  install_dirs += get_option('bindir')
else
  cargo_options += '--no-default-features'
endif

# Cargo knows what is out of date, so it is asked every time.
custom_target('cargo',
  output: outputs,
  command: [script, target_dir / (profile == 'dev' ? 'debug' : profile), '@OUTPUT@', '--',
            cargo, 'build', '--profile', profile, cargo_options],
  build_always_stale: true,
  console: true,
  install: true,
  install_dir: install_dirs)

test('cargo-test', cargo, args: ['test', cargo_options], timeout: 3600, verbose: true)
