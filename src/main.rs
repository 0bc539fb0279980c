fn main() -> std::process::ExitCode {
    vwapd::internal::cli::main()
}
