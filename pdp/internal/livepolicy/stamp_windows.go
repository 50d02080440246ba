package livepolicy

import (
	"unsafe"

	"golang.org/x/sys/windows"
)

// basicInfo is FILE_BASIC_INFO, the only source of a file's change time.
type basicInfo struct {
	_, _, _, changed windows.Filetime
	_                uint64
}

// stat follows symbolic links. It shares every right, so that it never makes an
// editor's save fail.
func stat(path string) (stamp, error) {
	name, err := windows.UTF16PtrFromString(path)
	if err != nil {
		return stamp{}, err
	}
	const share = windows.FILE_SHARE_READ | windows.FILE_SHARE_WRITE | windows.FILE_SHARE_DELETE
	handle, err := windows.CreateFile(name, windows.FILE_READ_ATTRIBUTES, share, nil, windows.OPEN_EXISTING, windows.FILE_FLAG_BACKUP_SEMANTICS, 0)
	if err != nil {
		return stamp{}, err
	}
	defer windows.CloseHandle(handle)
	var file windows.ByHandleFileInformation
	if err := windows.GetFileInformationByHandle(handle, &file); err != nil {
		return stamp{}, err
	}
	var basic basicInfo
	if err := windows.GetFileInformationByHandleEx(handle, windows.FileBasicInfo, (*byte)(unsafe.Pointer(&basic)), uint32(unsafe.Sizeof(basic))); err != nil {
		return stamp{}, err
	}
	if basic.changed == (windows.Filetime{}) { // FAT has no change time.
		basic.changed = file.LastWriteTime
	}
	return stamp{
		device:   uint64(file.VolumeSerialNumber),
		inode:    uint64(file.FileIndexHigh)<<32 | uint64(file.FileIndexLow),
		size:     int64(file.FileSizeHigh)<<32 | int64(file.FileSizeLow),
		modified: file.LastWriteTime.Nanoseconds(),
		changed:  basic.changed.Nanoseconds(),
	}, nil
}
