//! Writes wasm-bindgen's JavaScript for a module: `glue MODULE FOLDER`.
//!
//! It spares users installing the one matching version of the `wasm-bindgen` command. It is no
//! binary, since `cargo install --git` needs the repository to have only one package with those.

use anyhow::{Result, bail};
use wasm_bindgen_cli_support::Bindgen;

fn main() -> Result<()> {
    let [_, module, folder] = &Vec::from_iter(std::env::args_os())[..] else {
        bail!("usage: glue MODULE FOLDER");
    };
    let mut bindgen = Bindgen::new();
    bindgen.input_path(module).out_name("core").web(true)?.typescript(true);
    bindgen.omit_default_module_path(true).remove_name_section(true).generate(folder)
}
