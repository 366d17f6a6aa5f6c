"""The commands of `underlay`. Each imports its machinery when it runs, to keep --help quick."""
