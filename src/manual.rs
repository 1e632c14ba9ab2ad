//! `linegauge manual`: pages for `man` and completions for shells, made from the commands' own help.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result};
use clap::Command;
use clap_complete::Shell;

pub(crate) fn write(programs: [Command; 2], folder: &Path) -> Result<()> {
    let part = |name: &str| fs::create_dir_all(folder.join(name)).map(|()| folder.join(name));
    let write = |mut program: Command| {
        clap_mangen::generate_to(program.clone(), part("man1")?)?;
        let name = program.get_name().to_owned();
        for shell in [Shell::Bash, Shell::Fish, Shell::Zsh] {
            clap_complete::generate_to(shell, &mut program, &name, part(&shell.to_string())?)?;
        }
        std::io::Result::Ok(())
    };
    programs
        .into_iter()
        .try_for_each(write)
        .with_context(|| format!("cannot write in {}", folder.display()))
}
