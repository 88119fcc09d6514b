//! The coverage-guided fuzzer. `fuzz/run` starts it, with `FUZZ_PARSER` naming the parser.
#![no_main]

#[path = "../../tests/finds/parsers.rs"]
mod parsers;

use std::sync::LazyLock;

use parsers::Parser;

static PARSER: LazyLock<Parser> = LazyLock::new(|| {
    let golden = concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/golden/v1");
    Parser::new(&std::env::var("FUZZ_PARSER").expect("FUZZ_PARSER names a parser"), golden.as_ref())
});

fn write_seeds() {
    let Some(corpus) = std::env::var_os("FUZZ_CORPUS").map(std::path::PathBuf::from) else { return };
    for (number, seed) in PARSER.seeds().iter().enumerate() {
        std::fs::write(corpus.join(format!("seed-{number}")), seed).expect("the corpus can be written");
    }
}

libfuzzer_sys::fuzz_target!(init: write_seeds(), |input: &[u8]| {
    PARSER.run(input);
});
