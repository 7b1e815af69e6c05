//! The errors of wrong chains are part of the product. After a deliberate change, or a new
//! compiler, run with `TRYBUILD=overwrite` and read the difference.

#[test]
fn wrong_chains_are_explained() {
    trybuild::TestCases::new().compile_fail("tests/chains/*.rs");
}
