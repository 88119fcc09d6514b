//! What the coverage-guided fuzzer in `fuzz/` starts from, and each input with which it has found a fault.
//! It is alone in its program, because it caps the memory of the whole process.

mod parsers;

use std::fs;
use std::path::Path;

use parsers::Parser;

#[global_allocator]
static ALLOCATOR: cap::Cap<std::alloc::System> = cap::Cap::new(std::alloc::System, 256 << 20);

#[test]
fn every_seed_is_accepted_and_no_find_panics() {
    let tests = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests");
    for name in ["header", "catalog", "attributes", "log", "npy", "table"] {
        let parser = Parser::new(name, &tests.join("golden/v1"));
        assert!(!parser.seeds().is_empty());
        for seed in parser.seeds() {
            assert!(parser.run(&seed), "{name}: {}", seed.escape_ascii());
        }
        for find in fs::read_dir(tests.join("finds").join(name)).into_iter().flatten() {
            println!("{find:?}");
            parser.run(&fs::read(find.unwrap().path()).unwrap());
        }
    }
}
