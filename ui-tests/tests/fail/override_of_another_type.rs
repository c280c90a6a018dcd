varanus::include_varanus!(query First(inside: f64) = "sound.sq");

fn main() {}
