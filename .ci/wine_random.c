/* Rust's standard library seeds its hash maps by ProcessPrng, which Windows 10 has and Wine 8 lacks. This stands in for its library. */
#include <windows.h>

#include <ntsecapi.h>

__declspec(dllexport) BOOL WINAPI ProcessPrng(PBYTE bytes, SIZE_T count) { return RtlGenRandom(bytes, (ULONG)count); }
