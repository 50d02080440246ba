package site

import "golang.org/x/sys/windows"

// measureDisk returns the size of the disk that holds a folder, and how much of it this user may still fill.
func measureDisk(dir string) (size, free uint64, _ error) {
	name, err := windows.UTF16PtrFromString(dir)
	if err == nil {
		err = windows.GetDiskFreeSpaceEx(name, &free, &size, nil)
	}
	return size, free, err
}
